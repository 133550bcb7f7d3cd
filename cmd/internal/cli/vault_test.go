package cli

import (
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"sync"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/keyturn/keyturn/internal/testing/fakevault"
	"github.com/keyturn/keyturn/internal/testing/testenv"
)

// A vaultCluster is two nodes of a fake Vault.
type vaultCluster struct {
	active  *fakevault.Server
	standby *fakevault.Standby
}

// vaultClusters holds each script's cluster, by its test.
var vaultClusters sync.Map

func init() {
	// vault start            starts a cluster at $ACTIVE and $STANDBY, and points VAULT_ADDR at the standby
	// vault lag N|forever    brings the standby up to date; it then answers N reads from before each write
	// vault quota N TIME     admits N requests in each TIME
	// vault token POLICY...  sets VAULT_TOKEN to a token with just those policies of docs/vault.md
	scriptCommands["vault"] = scriptCommand("start|lag|quota|token ARG...", 1, cmdVault)
}

func cmdVault(ts *testscript.TestScript, args []string) {
	if args[0] == "start" {
		startVaultCluster(ts)
		return
	}
	found, _ := vaultClusters.Load(scriptTest(ts))
	cluster := found.(vaultCluster)
	switch args[0] {
	case "lag":
		lag, err := strconv.Atoi(args[1])
		if err != nil {
			lag = fakevault.Forever
		}
		cluster.standby.SetLag(lag)
	case "quota":
		rate, err := strconv.Atoi(args[1])
		ts.Check(err)
		interval, err := time.ParseDuration(args[2])
		ts.Check(err)
		cluster.active.SetQuota(rate, interval)
	case "token":
		for _, name := range args[1:] {
			ts.Check(cluster.active.SetPolicy(name, documentedPolicy(ts, name)))
		}
		cluster.active.AddToken("dummy-limited-token", args[1:]...)
		ts.Setenv("VAULT_TOKEN", "dummy-limited-token")
	default:
		ts.Fatalf("vault has no command %s", args[0])
	}
}

func startVaultCluster(ts *testscript.TestScript) {
	fake := fakevault.New(fakevault.OpenBao, "transit")
	cluster := vaultCluster{active: fake, standby: fake.NewStandby(0)}
	vaultClusters.Store(scriptTest(ts), cluster)
	active := httptest.NewServer(cluster.active)
	ts.Defer(active.Close)
	standby := httptest.NewServer(cluster.standby)
	ts.Defer(standby.Close)
	ts.Setenv("ACTIVE", active.URL)
	ts.Setenv("STANDBY", standby.URL)
	ts.Setenv("VAULT_ADDR", standby.URL)
	ts.Setenv("VAULT_TOKEN", fakevault.Token)
}

// documentedPolicy returns the HCL block of the manual that begins with the comment "# NAME.hcl".
func documentedPolicy(ts *testscript.TestScript, name string) string {
	page, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "vault.md"))
	ts.Check(err)
	block := regexp.MustCompile("```hcl\r?\n# " + regexp.QuoteMeta(name) + `\.hcl([^` + "`]*)```").FindSubmatch(page)
	if block == nil {
		ts.Fatalf("docs/vault.md has no policy %s", name)
	}
	return string(block[1])
}
