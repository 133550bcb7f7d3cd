package eventstream

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/ledger"
)

func TestALegacyCodePageIsNamed(t *testing.T) {
	const input = `{"event_type":"t","actor":"Zoe"}` + "\n" + `{"event_type":"t","actor":"Zo` + "\xeb\"}\n"
	err := check(strings.NewReader(input), "stdin", Sink{})
	if err == nil || fault.All(err)[0].Line != 2 || !strings.Contains(err.Error(), "UTF-8") {
		t.Errorf("got %v", err)
	}
}

// A bad line stops a file before its first event, and a pipe at that line.
func TestEventsBeforeABadLine(t *testing.T) {
	const good = `{"event_type":"t","actor":"a"}` + "\n"
	for _, bad := range []string{"{", "\"\xeb\"", `{"event_type":"t","actor":"refused"}`, strings.Repeat("x", maxLine+1)} {
		input := good + "\n" + good + bad + "\n" + good
		var written []int
		sink := Sink{
			Check: func(e ledger.Event, _ int64) error {
				if e.Actor == "refused" {
					return errors.New("refused")
				}
				return nil
			},
			Write: func(b Batch) error {
				written = append(written, b.Lines...)
				return nil
			},
		}
		path := filepath.Join(t.TempDir(), "events")
		if err := os.WriteFile(path, []byte(input), 0o600); err != nil {
			t.Fatal(err)
		}
		f, err := os.Open(path)
		if err != nil {
			t.Fatal(err)
		}
		err = Read(f, "stdin", sink)
		f.Close()
		if err == nil || fault.All(err)[0].Line != 4 || written != nil {
			t.Errorf("a file with %.20q gave %v after the lines %v", bad, err, written)
		}
		err = batches(strings.NewReader(input), "stdin", sink)
		if err == nil || fault.All(err)[0].Line != 4 || !slices.Equal(written, []int{1, 3}) {
			t.Errorf("a pipe with %.20q gave %v after the lines %v", bad, err, written)
		}
	}
}
