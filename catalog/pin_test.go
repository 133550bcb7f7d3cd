package catalog_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

func TestPinAndItsMemory(t *testing.T) {
	const history = "ATOMS.history.jsonl"
	f := fixture{t, t.TempDir()}
	pin := must(catalog.Init(t.Context(), f.root, maintainer))
	f.write("app.tar.gz", "release")
	f.ok(f.sign("app.tar.gz", maintainer))
	target, first, h := f.target("app.tar.gz"), f.read(history), f.open().History()
	adding := func(role trust.Role) string {
		policy := h.Policy()
		f.check(policy.Add(trust.NewKey(editor.Public(), role)))
		record := must(h.Propose(policy, time.Time{}, time.Time{}))
		f.check(record.Sign(t.Context(), maintainer))
		f.check(record.Sign(t.Context(), editor))
		return first + string(must(record.Bytes()))
	}
	opts := catalog.Options{Pin: &pin, Memory: filepath.Join(t.TempDir(), "pins")}
	expect := func(content, code string) {
		t.Helper()
		f.write(history, content)
		c, err := catalog.Open(f.root, opts)
		if err == nil {
			if r := c.Verify(target, catalog.VerifyOptions{}); !r.Valid {
				err = r.Errors[0]
			}
		}
		if got := append(fault.All(err), &fault.Error{})[0].Code; got != code {
			t.Fatalf("got %v, want %q", err, code)
		}
	}
	expect(first, "")
	expect(adding(trust.Editor), "unrecorded-key-removed")
	f.check(os.Remove(f.path("ATOMS.yml")))
	expect(adding(trust.Editor), "")
	expect(first, "history-rollback")
	expect(adding(trust.Ratifier), "history-forked")
	expect("", "history-empty")

	memory := must(filepath.Glob(filepath.Join(opts.Memory, "*.json")))[0]
	for content, code := range map[string]string{"": "pin-memory", `{"format":"keyturn-pin-v1"}`: "pin-memory", `{"format":"keyturn-pin-v2"}`: "newer-format"} {
		f.check(os.WriteFile(memory, []byte(content), 0o600))
		expect(first, code)
	}
	opts.Pin = &trust.Digest{}
	expect(first, "pin-mismatch")
}
