package cli

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/keyturn/keyturn"
	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/testing/testenv"
)

// A sealCase is a command that seals, withdraws or records. It starts in a catalog that has
// published sealed.bin, gone.bin and here.bin. Only the first is sealed, and only the last
// is still on disk.
type sealCase struct {
	before  []string
	command string

	// compromise means that the command needs an agreement, and that releases may fail
	// until it has finished.
	compromise bool

	// What the command leads to.
	records  int
	keys     int
	recorded int               // files in the signing record
	verdicts map[string]string // for each release that the command changes
}

var sealCases = map[string]sealCase{
	"seal": {
		command: "keyturn seal --all",
		records: 3, keys: 1, recorded: 3,
		verdicts: map[string]string{"gone.bin": "sealed", "here.bin": "sealed"},
	},
	"withdraw": {
		command: "keyturn withdraw ../mirror/sealed.bin.ktsig --reason broken",
		records: 3, keys: 1, recorded: 3,
		verdicts: map[string]string{"sealed.bin": "withdrawn"},
	},
	"rotate": {
		command: "keyturn keys rotate acme",
		records: 3, keys: 2, recorded: 3,
		verdicts: map[string]string{"gone.bin": "sealed", "here.bin": "sealed"},
	},
	"rotate after a compromise": {
		command:    "keyturn keys rotate acme --reason compromised",
		compromise: true,
		records:    4, keys: 2, recorded: 3,
		verdicts: map[string]string{"gone.bin": "sealed", "here.bin": "sealed"},
	},
	"revoke": {
		before:  []string{"keyturn keys new heir --role catalog-maintainer"},
		command: "keyturn keys revoke acme --reason retired --seal",
		records: 4, keys: 2, recorded: 3,
		verdicts: map[string]string{"gone.bin": "sealed", "here.bin": "sealed"},
	},
	"sign": {
		command: "keyturn sign new.bin",
		records: 2, keys: 1, recorded: 4,
	},
}

var verdictsAtFirst = map[string]string{"sealed.bin": "sealed", "gone.bin": "signed", "here.bin": "signed"}

// creationFails stops a new key file or entry of the signing record. Not every command makes one.
const creationFails = "linkat:error=ENOSPC"

// writeFaults are strace's injections. Every write syncs its file, puts it in place, and
// syncs its folder, so a kill at each sync stops it on both sides of that change.
var writeFaults = []string{
	"fsync:signal=KILL",
	"renameat,renameat2:error=ENOSPC",
	creationFails,
	"unlinkat:signal=KILL",
}

// oneThread is a variable that keeps the command on one thread. strace counts each thread's
// calls apart, so it would otherwise pass over some writes, and not the same ones each time.
const oneThread = "KEYTURN_TEST_ONE_THREAD"

func init() {
	if os.Getenv(oneThread) != "" {
		runtime.LockOSThread()
	}
}

func TestCutOffSealingIsFinishedByTheSameCommand(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "strace")
	for name, c := range sealCases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			origin, pin := newPublisher(t)
			for _, line := range c.before {
				origin.run(line)
			}
			if c.compromise {
				c.command += " " + origin.clone(t).agreementFor(c.command)
			}
			for _, injection := range writeFaults {
				n := 1
				for c.cutOffAndRerun(t, origin, pin, fmt.Sprintf("%s:when=%d", injection, n)) {
					n++
				}
				if n == 1 && injection != creationFails {
					t.Errorf("%s cut no run off", injection)
				}
			}
		})
	}
}

// newPublisher makes the catalog that a [sealCase] starts in. The published signatures are
// in the folder "mirror" beside it.
func newPublisher(t *testing.T) (s site, pin string) {
	s = newSite(t, newUser(t))
	for _, dir := range []string{"catalog", "mirror"} {
		if err := os.Mkdir(filepath.Join(s.dir, dir), 0o755); err != nil {
			t.Fatal(err)
		}
	}
	s.skipUnlessTraceable()
	for _, name := range []string{"sealed.bin", "gone.bin", "here.bin", "new.bin"} {
		s.write(name)
	}
	pin = regexp.MustCompile(`sha256:\w{64}`).FindString(s.run("keyturn init --name acme"))
	s.run("keyturn sign sealed.bin gone.bin here.bin")
	s.run("keyturn seal sealed.bin")
	s.run("cp here.bin.ktsig ../mirror")
	s.run("mv sealed.bin.ktsig gone.bin.ktsig ../mirror")
	s.run("rm sealed.bin gone.bin")
	return s, pin
}

// agreementFor runs a command that stops for a review, and returns the flag that it asks for.
func (s site) agreementFor(line string) string {
	out, err := s.command(line).CombinedOutput()
	flag := regexp.MustCompile(`--agree [0-9a-f]{32}`).Find(out)
	if err == nil || flag == nil {
		s.t.Fatalf("%s asks for no agreement: %v\n%s", line, err, out)
	}
	return string(flag)
}

// cutOffAndRerun reports whether the command came as far as the injected fault.
func (c sealCase) cutOffAndRerun(t *testing.T, origin site, pin, injection string) bool {
	s := origin.clone(t)
	calls, _, _ := strings.Cut(injection, ":")
	strace := fmt.Sprintf("strace -f -q -o ../trace -E %s=1 -e trace=%s -e inject=%s ", oneThread, calls, injection)
	out, err := s.command(strace + c.command).CombinedOutput()
	if trace := s.read("trace"); !regexp.MustCompile(`INJECTED|killed by SIGKILL`).Match(trace) {
		if err != nil {
			t.Fatalf("%s fails by itself: %v\n%s", c.command, err, out)
		}
		return false
	}
	t.Run(injection, func(t *testing.T) {
		s.t = t
		t.Logf("the run that was cut off: %v\n%s", err, out)
		c.checkMeanwhile(s, pin)
		if err != nil || strings.Contains(string(out), "same command again") {
			s.rerun(c.command)
		}
		c.checkFinished(s, pin)
	})
	return true
}

// rerun requires success, except that sign refuses when it has nothing at all left to do.
func (s site) rerun(line string) {
	out, err := s.command(line).CombinedOutput()
	if err != nil && !strings.Contains(string(out), "already signed") {
		s.t.Fatalf("%s: %v\n%s", line, err, out)
	}
}

func (s site) read(name string) []byte {
	s.t.Helper()
	data, err := os.ReadFile(filepath.Join(s.dir, name))
	if err != nil {
		s.t.Fatal(err)
	}
	return data
}

// verdict is what a downloader makes of a release: "sealed", "signed", or an error's code.
func (s site) verdict(name, pin string) string {
	opts := keyturn.Options{Pin: pin, History: s.read("catalog/ATOMS.history.jsonl"), Strict: true}
	result, err := keyturn.Verify(name, []byte(name), s.read("mirror/"+name+".ktsig"), opts)
	switch {
	case err != nil:
		return fault.All(err)[0].Code
	case result.Sealed > 0:
		return "sealed"
	}
	return "signed"
}

// checkMeanwhile checks that each release is as it was or as it will be, and nothing between.
func (c sealCase) checkMeanwhile(s site, pin string) {
	for name, atFirst := range verdictsAtFirst {
		got := s.verdict(name, pin)
		awaitsReview := c.compromise && atFirst == "signed" && got == "quorum-unmet"
		if got != atFirst && got != c.verdicts[name] && !awaitsReview {
			s.t.Errorf("before the rerun, %s is %s", name, got)
		}
	}
}

func (c sealCase) checkFinished(s site, pin string) {
	for name, want := range verdictsAtFirst {
		if changed, ok := c.verdicts[name]; ok {
			want = changed
		}
		if got := s.verdict(name, pin); got != want {
			s.t.Errorf("%s is %s; want %s", name, got, want)
		}
	}
	rerunCase{records: c.records, keys: c.keys}.check(s)

	opened, err := catalog.Open(filepath.Join(s.dir, "catalog"), catalog.Options{})
	if err != nil {
		s.t.Fatal(err)
	}
	if recorded, damaged := opened.Recorded(); len(recorded) != c.recorded || damaged != nil {
		s.t.Errorf("the signing record has %d files; want %d; damaged: %v", len(recorded), c.recorded, damaged)
	}
	err = fs.WalkDir(os.DirFS(s.dir), ".", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasPrefix(filepath.Base(path), ".keyturn-") {
			s.t.Errorf("left behind: %s", path)
		}
		return err
	})
	if err != nil {
		s.t.Fatal(err)
	}
}
