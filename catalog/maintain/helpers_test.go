package maintain_test

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func seeded(b byte) key.Signer {
	return must(key.NewPrivateKey(key.MLDSA44, bytes.Repeat([]byte{b}, 32)))
}

var first, second, third, fourth = seeded(1), seeded(2), seeded(3), seeded(4)

func id(k key.Signer) string { return k.Public().ID() }

// A team is a catalog whose first maintainer is the key first.
type team struct {
	testing.TB
	root     string
	pin      trust.Digest
	warnings []string // the codes
}

func newTeam(t testing.TB) *team {
	tm := &team{TB: t, root: t.TempDir()}
	opts := maintain.InitOptions{Name: "acme", FirstKey: maintain.Existing(first)}
	tm.pin = must(tm.holder().Init(t.Context(), opts)).Record.Digest
	return tm
}

func (tm *team) holder(signers ...key.Signer) *maintain.Holder {
	warn := func(w *fault.Error) { tm.warnings = append(tm.warnings, w.Code) }
	return &maintain.Holder{Root: tm.root, Signers: signers, Warn: warn}
}

func (tm *team) path(name string) string { return filepath.Join(tm.root, name) }
func (tm *team) read(name string) string { return string(must(os.ReadFile(tm.path(name)))) }

func (tm *team) check(err error) {
	tm.Helper()
	if err != nil {
		tm.Fatal(err)
	}
}

func (tm *team) write(name, content string) {
	tm.check(os.MkdirAll(filepath.Dir(tm.path(name)), 0o755))
	tm.check(os.WriteFile(tm.path(name), []byte(content), 0o644))
}

func (tm *team) open() *catalog.Catalog {
	return must(catalog.Open(tm.root, catalog.Options{Pin: &tm.pin}))
}

func (tm *team) targets(name string) []catalog.Target {
	targets, _, err := tm.open().Targets(tm.path(name))
	tm.check(err)
	return targets
}

// release writes a file and has the signers sign it.
func (tm *team) release(name string, signers ...key.Signer) {
	tm.Helper()
	tm.write(name, "the content of "+name)
	items := must(tm.holder(signers...).Sign(tm.Context(), tm.targets(name), catalog.SignOptions{}))
	if !items[0].Result.Valid {
		tm.Fatalf("signing %s: %v", name, items[0].Result.Errors)
	}
}

func (tm *team) verify(name string) catalog.Result {
	return tm.open().Verify(tm.targets(name)[0], catalog.VerifyOptions{})
}

func (tm *team) addMaintainer(k key.Signer, approvers ...key.Signer) {
	must(tm.holder(approvers...).Add(tm.Context(), maintain.AddOptions{Key: maintain.Existing(k), Role: trust.Maintainer}))
}

// raiseRule makes a rule need two maintainers, by a hand edit that first and second approve.
func (tm *team) raiseRule(name string) {
	manifest := tm.read(maintain.ManifestFile)
	tm.write(maintain.ManifestFile, strings.Replace(manifest, name+`: "1 of`, name+`: "2 of`, 1))
	must(tm.holder(first, second).Approve(tm.Context(), maintain.ApproveOptions{}))
}

func (tm *team) wantCode(err error, code string) {
	tm.Helper()
	if !slices.ContainsFunc(fault.All(err), func(e *fault.Error) bool { return e.Code == code }) {
		tm.Fatalf("got %v, want %s", err, code)
	}
}

func paths(items []maintain.Item) string {
	var names []string
	for _, item := range items {
		names = append(names, item.Result.Path)
	}
	return strings.Join(names, " ")
}
