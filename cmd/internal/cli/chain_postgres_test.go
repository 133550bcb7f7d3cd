package cli

import (
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/keyturn/keyturn/internal/testing/testpg"
)

// These commands act on the server that the command "postgres" has started.
func init() {
	serverOf := func(ts *testscript.TestScript) *testpg.Server {
		server, ok := servers.Load(scriptTest(ts))
		if !ok {
			ts.Fatalf("no server is running")
		}
		return server.(*testpg.Server)
	}
	// pgbouncer puts a pooler in front of the server, and sets $POOLED.
	scriptCommands["pgbouncer"] = scriptCommand("", 0, func(ts *testscript.TestScript, _ []string) {
		server := serverOf(ts)
		ts.Setenv("POOLED", server.NewPooler(server.URL(), "scram-sha-256"))
	})
	// "standby require" makes commits wait for a standby, and "standby start" provides one and sets $STANDBY.
	scriptCommands["standby"] = scriptCommand("require|start", 1, func(ts *testscript.TestScript, args []string) {
		if args[0] == "require" {
			serverOf(ts).RequireStandby()
			return
		}
		ts.Setenv("STANDBY", serverOf(ts).NewStandby().URL())
	})
}
