package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

// A choreCase is a command that touches a key's files.
type choreCase struct {
	before  []string
	command string
	// One of stillOpens must succeed after a cut, and after must once the command is run again.
	stillOpens []string
	after      string
}

const (
	openWithOld = "keyturn keys backup pair --out old.age"
	openWithNew = "keyturn keys backup pair --out new.age --passphrase-file secret"
)

var choreCases = map[string]choreCase{
	"passwd": {
		command:    "keyturn keys passwd pair --new-passphrase-file secret",
		stillOpens: []string{openWithOld, openWithNew},
		after:      "keyturn keys backup pair --out after.age --passphrase-file secret",
	},
	"backup": {
		command:    "keyturn keys backup pair --out pair.age",
		stillOpens: []string{openWithOld},
		after:      "env KEYTURN_HOME=../other keyturn keys import pair.age",
	},
	"restore": {
		before: []string{
			"keyturn keys backup pair --out pair.age",
			"keyturn keys passwd pair --new-passphrase-file secret",
		},
		command:    "keyturn keys import pair.age",
		stillOpens: []string{"env KEYTURN_HOME=../other keyturn keys import pair.age"},
		after:      openWithOld,
	},
	"destroy": {
		before:     []string{"keyturn keys new retired"},
		command:    "keyturn keys destroy retired --yes",
		stillOpens: []string{openWithOld},
		after:      "keyturn keys export retired",
	},
}

func TestCutOffChoreLosesNoKey(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "strace")
	for name, c := range choreCases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			origin := newSite(t, newUser(t))
			if err := os.Mkdir(filepath.Join(origin.dir, "catalog"), 0o755); err != nil {
				t.Fatal(err)
			}
			origin.skipUnlessTraceable()
			origin.write("secret")
			origin.run("keyturn keys new pair --algorithm ed25519+ml-dsa-65")
			for _, line := range c.before {
				origin.run(line)
			}
			cutOff := 0
			for _, calls := range []string{"write", "fsync", "renameat,renameat2", "linkat", "unlinkat"} {
				for n := 1; n <= 4; n++ {
					s := origin.clone(t)
					point := fmt.Sprintf("-e trace=%s -e inject=%[1]s:signal=KILL:when=%d", calls, n)
					if s.command("strace -f -qq -o /dev/null "+point+" "+c.command).Run() == nil {
						break // the command does not come to that point
					}
					cutOff++
					c.checkAfterCut(s, point)
				}
			}
			if cutOff == 0 {
				t.Error("no run was cut off")
			}
		})
	}
}

func (c choreCase) checkAfterCut(s site, point string) {
	opens := false
	for _, line := range c.stillOpens {
		opens = opens || s.command(line).Run() == nil
	}
	if !opens {
		s.t.Errorf("%s: the key no longer opens", point)
	}
	_ = s.command(c.command).Run() // a backup that was written is refused the second time
	s.run(c.after)
	if files := s.glob("home/keys/*.age"); len(files) != 1 {
		s.t.Errorf("%s: the key files are %v; want one", point, files)
	}
}
