package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

// A rerunCase is a command that changes a catalog's keys, and the state that it leads to.
type rerunCase struct {
	before        []string
	command       string
	records, keys int
	pending       bool
}

var rerunCases = map[string]rerunCase{
	"init":             {command: "keyturn init --name acme", records: 1, keys: 1},
	"init with a root": {command: "keyturn init --name acme --root ../root.age --spare ../spare.age", records: 1, keys: 1},
	"new": {
		before:  []string{"keyturn init --name acme"},
		command: "keyturn keys new docs --role editor --expires 1y", records: 2, keys: 2,
	},
	"new by a newcomer": {
		before:  []string{"env KEYTURN_HOME=../other keyturn init --name acme"},
		command: "keyturn keys new docs --role editor", records: 1, keys: 1, pending: true,
	},
	"add": {
		before:  []string{"keyturn init --name acme", "keyturn keys new docs"},
		command: "keyturn keys add docs --role editor", records: 2, keys: 2,
	},
	"approve": {
		before:  []string{"keyturn init --name acme", "env KEYTURN_HOME=../other keyturn keys new --role editor"},
		command: "keyturn keys approve", records: 2, keys: 1,
	},
	"renew": {
		before:  []string{"keyturn init --name acme"},
		command: "keyturn keys renew --expires 90d", records: 2, keys: 1,
	},
	"revoke": {
		before:  []string{"keyturn init --name acme", "keyturn keys new docs --role editor"},
		command: "keyturn keys revoke docs --reason compromised", records: 3, keys: 2,
	},
	"rotate": {
		before:  []string{"keyturn init --name acme", "keyturn sign app.bin"},
		command: "keyturn keys rotate acme", records: 2, keys: 2,
	},
	"rotate into a file": {
		before:  []string{"keyturn init --name acme", "keyturn sign app.bin"},
		command: "keyturn keys rotate acme --out ../next.age", records: 2, keys: 1,
	},
}

// cutOffPoints returns strace's arguments for each way of stopping a command: a full
// disk or a kill as each file is put in place or removed, and a kill at each sync.
func cutOffPoints() (points []string) {
	const placing = "renameat,renameat2,linkat"
	for _, how := range []string{"error=ENOSPC", "signal=KILL"} {
		for _, file := range []string{"ATOMS.pending.json", "ATOMS.history.jsonl", "ATOMS.yml", ".gitattributes", "CHANGELOG.md", "app.bin.ktsig"} {
			points = append(points, fmt.Sprintf("-P %s -e trace=%s -e inject=%[2]s:%s", file, placing, how))
		}
	}
	points = append(points, "-P ATOMS.pending.json -e trace=unlinkat -e inject=unlinkat:signal=KILL")
	for n := 1; n <= 12; n++ {
		points = append(points, fmt.Sprintf("-e trace=fsync -e inject=fsync:signal=KILL:when=%d", n))
	}
	return points
}

func TestCutOffChangeIsFinishedByTheSameCommand(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "strace")
	for name, c := range rerunCases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			origin := newSite(t, newUser(t))
			if err := os.Mkdir(filepath.Join(origin.dir, "catalog"), 0o755); err != nil {
				t.Fatal(err)
			}
			origin.skipUnlessTraceable()
			origin.write("app.bin")
			for _, line := range c.before {
				origin.run(line)
			}
			cutOff := 0
			for _, point := range cutOffPoints() {
				s := origin.clone(t)
				if s.command("strace -f -qq -o /dev/null "+point+" "+c.command).Run() == nil {
					continue // the command does not come to that point
				}
				cutOff++
				t.Run(point, func(t *testing.T) {
					s.t = t
					s.run(c.command)
					c.check(s)
				})
			}
			if cutOff == 0 {
				t.Error("no run was cut off")
			}
		})
	}
}

func (s site) skipUnlessTraceable() {
	if out, err := s.command("strace -qq -o /dev/null true").CombinedOutput(); err != nil {
		s.t.Skipf("strace cannot trace here: %v: %s", err, out)
	}
}

func (c rerunCase) check(s site) {
	history, err := os.ReadFile(filepath.Join(s.dir, "catalog", "ATOMS.history.jsonl"))
	if got := strings.Count(string(history), "\n"); err != nil || got != c.records {
		s.t.Errorf("the history has %d records (%v); want %d", got, err, c.records)
	}
	if keys, files := s.keys(), s.glob("home/keys/*.age"); len(keys) != c.keys || len(files) != c.keys {
		s.t.Errorf("the keys are %v, in the files %v; want %d", keys, files, c.keys)
	}
	if pending := s.glob("catalog/ATOMS.pending.json") != nil; pending != c.pending {
		s.t.Errorf("a change is pending: %v; want %v", pending, c.pending)
	}
	for _, pattern := range []string{"catalog/.keyturn-*", "home/*/.*"} {
		if left := s.glob(pattern); left != nil {
			s.t.Errorf("left behind: %v", left)
		}
	}
	status := s.run("keyturn status --json")
	if !strings.Contains(status, `"failing":[]`) || strings.Contains(status, "unrecorded") {
		s.t.Errorf("the catalog is not in order: %s", status)
	}
}
