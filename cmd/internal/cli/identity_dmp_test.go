package cli

import (
	"net/http"
	"net/http/httptest"
	"os"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/dns"
)

func init() {
	// dmpnode VAR TOKEN starts a stand-in for a DMP node, and sets $VAR to its address. It
	// takes records only with that token, and its refusal repeats what it was given.
	scriptCommands["dmpnode"] = scriptCommand("VAR TOKEN", 2, func(ts *testscript.TestScript, args []string) {
		node := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if given := r.Header.Get("Authorization"); given != "Bearer "+args[1] {
				http.Error(w, "given <"+given+">", http.StatusUnauthorized)
				return
			}
			w.WriteHeader(http.StatusCreated)
		}))
		ts.Defer(node.Close)
		ts.Setenv(args[0], node.URL)
	})

	// addtxt NAME FILE adds the values in a records file to the zone that "bind" started.
	scriptCommands["addtxt"] = scriptCommand("NAME FILE", 2, func(ts *testscript.TestScript, args []string) {
		values, err := identity.ParseValues([]byte(ts.ReadFile(args[1])))
		ts.Check(err)
		keyFile, err := os.ReadFile(ts.Getenv("TSIG_FILE"))
		ts.Check(err)
		tsigKey, err := dns.ParseKeyFile(keyFile)
		ts.Check(err)
		var records []dns.Record
		for _, value := range values.Texts {
			records = append(records, dns.Record{Name: args[0], Value: value})
		}
		updater := dns.Updater{Server: ts.Getenv("NS"), Key: tsigKey}
		ts.Check(updater.Publish(scriptTest(ts).Context(), records))
	})
}
