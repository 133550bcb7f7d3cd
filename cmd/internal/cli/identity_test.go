package cli

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/keyturn/keyturn/internal/testing/testdns"
	"github.com/keyturn/keyturn/internal/testing/testenv"
)

func init() {
	// bind starts a server and sets $NS, $TSIG_FILE and $TSIG_SECRET; then "bind stop" and "bind start" work.
	scriptCommands["bind"] = scriptCommand("[stop|start]", 0, func(ts *testscript.TestScript, args []string) {
		if server, ok := servers.Load(scriptTest(ts)); ok {
			map[string]func(){"stop": server.(*testdns.Server).Stop, "start": server.(*testdns.Server).Start}[args[0]]()
			return
		}
		server := testdns.New(scriptTest(ts))
		servers.Store(scriptTest(ts), server)
		ts.Setenv("NS", server.Addr)
		ts.Setenv("TSIG_FILE", server.KeyFile)
		ts.Setenv("TSIG_SECRET", server.Secret)
	})
}

// The library is held to these cases at their own time. This holds the command's
// exit codes and JSON to those that still apply today.
func TestResolveOnTheVectors(t *testing.T) {
	t.Parallel()
	var cases []struct {
		Name    string   `json:"name"`
		Subject string   `json:"subject"`
		Type    int      `json:"subject_type"`
		Pin     string   `json:"pinned_spk_hex"`
		MaxHops int      `json:"max_hops"`
		Records []string `json:"records"`
		From    int64    `json:"now"`
		Until   int64    `json:"holds_until"`
		Result  string   `json:"result"`
		Reason  string   `json:"reason"`
	}
	data, err := os.ReadFile(testenv.Vectors(t, "dns", "walks.json"))
	if err == nil {
		err = json.Unmarshal(data, &cases)
	}
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range cases {
		if now := time.Now().Unix(); now < c.From || now > c.Until || strings.ContainsAny(strings.Join(c.Records, ""), "\r\n") {
			continue // a file cannot hold a value with a line break
		}
		t.Run(c.Name, func(t *testing.T) {
			w := newWorkplace(t)
			if err := os.WriteFile(filepath.Join(w.dir, "records"), []byte(strings.Join(c.Records, "\n")), 0o600); err != nil {
				t.Fatal(err)
			}
			cmd := w.command("keyturn", "identity", "resolve", c.Subject, "--experimental", "--json", "--records", "records", "--pin", c.Pin,
				"--type", []string{1: "user", "cluster", "bootstrap"}[c.Type], "--max-hops", strconv.Itoa(c.MaxHops))
			out, _ := cmd.Output()
			want, code := `null`, 5
			if key, ok := map[string]string{"current": c.Pin, "rotated": c.Result}[c.Reason]; ok {
				want, code = `"`+key+`"`, 0
			}
			if w.contains(string(out), `"outcome":"`+c.Reason+`","key":`+want); cmd.ProcessState.ExitCode() != code {
				t.Errorf("exit code %d", cmd.ProcessState.ExitCode())
			}
		})
	}
}
