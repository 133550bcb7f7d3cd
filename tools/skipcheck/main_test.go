package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

// oneTest returns the events of a package whose one test logs a line and ends with action.
func oneTest(t *testing.T, logged, action, packageAction string) *strings.Reader {
	var stream strings.Builder
	for _, e := range []event{
		{Action: "output", Package: "p", Test: "TestA/b", Output: "=== RUN   TestA/b\n"},
		{Action: "output", Package: "p", Test: "TestA/b", Output: logged + "\n"},
		{Action: action, Package: "p", Test: "TestA/b"},
		{Action: "output", Package: "p", Output: "closing line\n"},
		{Action: packageAction, Package: "p"},
	} {
		if err := json.NewEncoder(&stream).Encode(e); err != nil {
			t.Fatal(err)
		}
	}
	return strings.NewReader(stream.String())
}

func TestOnlyTheMissingSharedFolderExcusesASkip(t *testing.T) {
	for name, c := range map[string]struct {
		logged, action, packageAction string
		allow, passes                 bool
		listed                        string
	}{
		"a pass":               {logged: "log", action: "pass", packageAction: "pass", passes: true},
		"a failure":            {logged: "log", action: "fail", packageAction: "fail"},
		"a timeout":            {logged: "log", action: "pause", packageAction: "fail"},
		"a plain skip":         {logged: "log", action: "skip", packageAction: "pass", allow: true},
		"no shared, forbidden": {logged: testenv.NoShared, action: "skip", packageAction: "pass"},
		"no shared, allowed": {
			logged: testenv.NoShared, action: "skip", packageAction: "pass",
			allow: true, passes: true, listed: "p TestA/b\n",
		},
	} {
		t.Run(name, func(t *testing.T) {
			path := ""
			if c.allow {
				path = filepath.Join(t.TempDir(), "allowed")
			}
			var out strings.Builder
			err := run(oneTest(t, c.logged, c.action, c.packageAction), &out, path)
			if (err == nil) != c.passes {
				t.Errorf("got the error %v", err)
			}
			want := "closing line\n"
			if !c.passes {
				want = c.logged + "\n" + want
			}
			if out.String() != want {
				t.Errorf("printed %q, want %q", out.String(), want)
			}
			if listed, _ := os.ReadFile(path); string(listed) != c.listed {
				t.Errorf("listed %q, want %q", listed, c.listed)
			}
		})
	}
}

func TestNoResultIsAFailure(t *testing.T) {
	var out strings.Builder
	if err := run(strings.NewReader("go: no such package\n"), &out, ""); err == nil {
		t.Error("a run without any package passed")
	}
}
