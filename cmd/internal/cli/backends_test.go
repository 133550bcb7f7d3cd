package cli

import (
	"net/http"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/keyturn/keyturn/internal/testing/fakeaws"
	"github.com/keyturn/keyturn/internal/testing/fakevault"
	"github.com/keyturn/keyturn/internal/testing/flaky"
	"github.com/keyturn/keyturn/internal/testing/testhsm"
	"github.com/keyturn/keyturn/internal/testing/testkeyring"
)

func init() {
	// backend KIND starts what it needs, and sets $BACKEND to a place for keys.
	scriptCommands["backend"] = scriptCommand("KIND", 1, func(ts *testscript.TestScript, args []string) {
		t, env := scriptTest(ts), []string(nil)
		switch kind := args[0]; kind {
		case "vault-transit", "vault-kv":
			fake := fakevault.New(fakevault.OpenBao, "transit")
			server := flaky.New(t, fake)
			servers.Store(t, vaultServer{server, fake})
			env = []string{"VAULT_ADDR=" + server.URL, "VAULT_TOKEN=" + fakevault.Token, "BACKEND=" + map[string]string{"vault-transit": "vault-transit:transit", "vault-kv": "vault-kv:secret/keys"}[kind]}
		case "aws-kms", "aws-secrets":
			env = append(fakeaws.Env(flaky.New(t, new(fakeaws.Server)).URL, t.TempDir()), "BACKEND="+map[string]string{"aws-kms": "aws-kms:", "aws-secrets": "aws-secrets:keys"}[kind])
		case "pkcs11":
			hsm := testhsm.New(t)
			env = append(hsm.Env(), "BACKEND="+hsm.URI)
		case "keychain":
			if runtime.GOOS != "linux" {
				t.Skip("here there is only the user's own keychain")
			}
			env = append(testkeyring.New(t).Env, "BACKEND=keychain")
		}
		for _, pair := range env {
			name, value, _ := strings.Cut(pair, "=")
			ts.Setenv(name, value)
		}
	})
	// sealafter N has Vault answer that many more calls. With 0 it is unsealed.
	scriptCommands["sealafter"] = scriptCommand("N", 1, func(ts *testscript.TestScript, args []string) {
		found, _ := servers.Load(scriptTest(ts))
		server := found.(vaultServer)
		n, _ := strconv.Atoi(args[0])
		turns := make(chan struct{}, n)
		server.Spoil(n<<20, func(w http.ResponseWriter, r *http.Request) {
			select {
			case turns <- struct{}{}:
				server.fake.ServeHTTP(w, r)
			default:
				http.Error(w, `{"errors":["Vault is sealed"]}`, http.StatusServiceUnavailable)
			}
		})
	})
}

type vaultServer struct {
	*flaky.Service
	fake http.Handler
}

// noBackends keeps a process from the user's keychain and the cloud's metadata.
func noBackends(dir string) []string {
	return []string{"DBUS_SESSION_BUS_ADDRESS=unix:path=" + filepath.Join(dir, "no-bus"), "AWS_EC2_METADATA_DISABLED=true"}
}
