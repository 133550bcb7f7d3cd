package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// Input without an end, or that expands without one, is refused in bounded memory.
func TestEndlessInputIsRefused(t *testing.T) {
	t.Parallel()
	w := inStored(t, filepath.Join("testdata", "stored", "0.1"))
	_, pin := w.read("identity-pin.txt")
	bomb := "name: bomb\nl0: &l0 [x, x, x, x, x, x, x, x, x]\n"
	for i := range 12 {
		bomb += fmt.Sprintf("l%d: &l%[1]d [%s]\n", i+1, strings.Repeat(fmt.Sprintf("*l%d,", i), 9))
	}
	for name, manifest := range map[string]string{"bomb": bomb, "deep": "name: deep\nx: " + strings.Repeat("[", 1e5)} {
		if err := os.Mkdir(filepath.Join(w.dir, name), 0o700); err != nil {
			t.Fatal(err)
		}
		w.write(name+"/ATOMS.yml", manifest)
	}
	w.write("deep.json", `{"artifact_type":"exchange","x":`+strings.Repeat("[", 1e6))
	w.write("catalog/app.txt.ktsig", "x = "+strings.Repeat("[", 1e6))
	for line, want := range map[string]string{
		"status --catalog bomb": "alias", "status --catalog deep": "deep", "verify catalog/app.txt": "limit of 64",
		"artifact verify deep.json --trust trust.jwks":                             "1000",
		"artifact verify exchange.json --trust /dev/zero":                          "67108864 bytes",
		"artifact verify exchange.json --trust trust.jwks --policy /dev/zero":      "1048576 bytes",
		"artifact verify exchange.json --trust trust.jwks --revocations /dev/zero": "16777216 bytes",
		"keys list --config /dev/zero":                                             "1048576 bytes",
		"keys import /dev/zero":                                                    "131072 bytes",
		"sign catalog/compositions --force --passphrase-file /dev/zero":            "65536 bytes",
		"chain append ledger.jsonl --key audit-2 --stdin":                          "4194304 bytes",
		"chain verify /dev/stdin --trust ledger.jwks":                              "2 MiB",
		"identity resolve a@b --experimental --records /dev/zero --pin " + pin:     "16777216 bytes",
	} {
		cmd := w.command(append([]string{"keyturn"}, strings.Fields(line)...)...)
		cmd.Stdin = &endless{start: `{"event_type":"`}
		out, err := cmd.CombinedOutput()
		if err == nil || !strings.Contains(string(out), want) {
			t.Errorf("%s: %v\n%.400s", line, err, out)
		}
		if peak := cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss; peak > 1<<20 {
			t.Errorf("%s took %d KiB", line, peak)
		}
	}
}

// endless is a line that never ends.
type endless struct{ start string }

func (e *endless) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = 'x'
	}
	e.start = e.start[copy(p, e.start):]
	return len(p), nil
}
