package keyturn_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"testing/iotest"
	"time"

	"github.com/keyturn/keyturn"
	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

const (
	fileName    = "app-1.0.tar.gz"
	historyName = "ATOMS.history.jsonl"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A published file, with all that its publisher ships.
type published struct {
	name       string
	content    []byte
	signatures []byte
	opts       keyturn.Options
	maintainer *key.PrivateKey
}

// publish signs content in a new catalog. It is longer than one chunk of the hasher.
func publish(t *testing.T) published {
	root := t.TempDir()
	path := filepath.Join(root, fileName)
	content := bytes.Repeat([]byte("release 1.0\n"), 50_000)
	check(t, os.WriteFile(path, content, 0o644))
	maintainer := must(key.Generate(key.MLDSA65))
	pin := must(catalog.Init(t.Context(), root, maintainer))
	c := must(catalog.Open(root, catalog.Options{}))
	targets, _, err := c.Targets(path)
	check(t, err)
	check(t, c.Sign(t.Context(), targets[0], []key.Signer{maintainer}, catalog.SignOptions{}).Err())
	return published{
		name:       fileName,
		content:    content,
		signatures: must(os.ReadFile(path + ".ktsig")),
		opts:       keyturn.Options{Pin: pin.String(), History: must(os.ReadFile(filepath.Join(root, historyName)))},
		maintainer: maintainer,
	}
}

// withRecord returns the history with one more record, which makes the edit.
func (p published) withRecord(t *testing.T, expires time.Time, edit func(*trust.Policy), more ...key.Signer) []byte {
	history := must(trust.ParseHistory(p.opts.History))
	policy := history.Policy()
	edit(policy)
	record := must(history.Propose(policy, expires, time.Now()))
	for _, signer := range append(more, p.maintainer) {
		check(t, record.Sign(t.Context(), signer))
	}
	return slices.Concat(p.opts.History, must(record.Bytes()), []byte("\n"))
}

func (p published) withExpiry(t *testing.T, expires time.Time) []byte {
	return p.withRecord(t, expires, func(*trust.Policy) {})
}

func (p published) withSignerRevoked(t *testing.T) []byte {
	successor := must(key.Generate(key.MLDSA65))
	return p.withRecord(t, time.Time{}, func(policy *trust.Policy) {
		check(t, policy.Add(trust.NewKey(successor.Public(), trust.Maintainer)))
		old, _ := policy.Key(p.maintainer.Public().ID())
		old.Revoked = true
		check(t, policy.Update(old))
	}, successor)
}

func (p published) verify() (keyturn.Result, error) {
	return keyturn.Verify(p.name, p.content, p.signatures, p.opts)
}

// verifyFS puts the file in a folder below the history.
func (p published) verifyFS() (keyturn.Result, error) {
	files := fstest.MapFS{"dist/" + p.name: {Data: p.content}}
	if p.signatures != nil {
		files["dist/"+p.name+".ktsig"] = &fstest.MapFile{Data: p.signatures}
	}
	if p.opts.History != nil {
		files[historyName] = &fstest.MapFile{Data: p.opts.History}
	}
	p.opts.History = nil
	return keyturn.VerifyFS(files, "dist/"+p.name, p.opts)
}

// verifyOnDisk asks package catalog about the same files.
func (p published) verifyOnDisk(t *testing.T) error {
	root := t.TempDir()
	files := map[string][]byte{p.name: p.content, p.name + ".ktsig": p.signatures, historyName: p.opts.History}
	for name, data := range files {
		if data != nil {
			check(t, os.WriteFile(filepath.Join(root, name), data, 0o644))
		}
	}
	pin, err := trust.ParseDigest(p.opts.Pin)
	if err != nil {
		return err
	}
	c, err := catalog.Open(root, catalog.Options{Pin: &pin, At: p.opts.At})
	if err != nil {
		return err
	}
	targets, _, err := c.Targets(filepath.Join(root, p.name))
	check(t, err)
	return c.Verify(targets[0], catalog.VerifyOptions{Strict: p.opts.Strict}).Err()
}

func wantCode(t *testing.T, err error, want string) {
	t.Helper()
	got := ""
	if err != nil {
		got = fault.From(err, fault.Malformed, "not a fault.Error").Code
	}
	if got != want {
		t.Errorf("got the code %q (%v), want %q", got, err, want)
	}
}

func TestEveryWayInAgreesWithTheCatalog(t *testing.T) {
	good := publish(t)
	other := publish(t)
	tomorrow := time.Now().Add(24 * time.Hour)
	strangersTable := other.signatures[bytes.Index(other.signatures, []byte("[signature")):]
	tests := []struct {
		name   string
		change func(*published)
		code   string
	}{
		{"valid", func(*published) {}, ""},
		{"cut short", func(p *published) { p.content = p.content[:len(p.content)-1] }, "hash-mismatch"},
		{"renamed", func(p *published) { p.name = "app-2.0.tar.gz" }, "name-mismatch"},
		{"header rewritten", func(p *published) {
			p.name = "app-2.0.tar.gz"
			p.signatures = bytes.Replace(p.signatures, []byte(fileName), []byte(p.name), 1)
		}, "quorum-unmet"},
		{"no signatures", func(p *published) { p.signatures = nil }, "unsigned"},
		{"huge signatures", func(p *published) { p.signatures = make([]byte, 9<<20) }, "too-large"},
		{"no history", func(p *published) { p.opts.History = nil }, "history-missing"},
		{"damaged history", func(p *published) { p.opts.History = []byte("{}") }, "history-malformed"},
		{"another's history", func(p *published) { p.opts.History = other.opts.History }, "pin-mismatch"},
		{"no pin", func(p *published) { p.opts.Pin = "" }, "bad-digest"},
		{"zero pin", func(p *published) { p.opts.Pin = trust.Digest{}.String() }, "pin-mismatch"},
		{"revoked signer", func(p *published) { p.opts.History = p.withSignerRevoked(t) }, "quorum-unmet"},
		{"not yet expired", func(p *published) { p.opts.History = p.withExpiry(t, tomorrow) }, ""},
		{"expired", func(p *published) {
			p.opts.History = p.withExpiry(t, time.Now().Add(-time.Hour))
		}, "history-expired"},
		{"expired by then", func(p *published) {
			p.opts.History = p.withExpiry(t, tomorrow)
			p.opts.At = tomorrow
		}, "history-expired"},
		{"stranger too", func(p *published) { p.signatures = slices.Concat(p.signatures, strangersTable) }, ""},
		{"stranger too, strict", func(p *published) {
			p.signatures = slices.Concat(p.signatures, strangersTable)
			p.opts.Strict = true
		}, "unknown-key"},
	}
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			p := good
			test.change(&p)
			wantCode(t, p.verifyOnDisk(t), test.code)
			for _, verify := range []func() (keyturn.Result, error){p.verify, p.verifyFS} {
				result, err := verify()
				wantCode(t, err, test.code)
				var wantSigners []string
				var wantHash string
				if test.code == "" {
					wantSigners = []string{p.maintainer.Public().ID()}
					wantHash = fmt.Sprintf("%x", sha256.Sum256(p.content))
				}
				if !slices.Equal(result.Signers, wantSigners) || result.SHA256 != wantHash {
					t.Errorf("got %+v, want the signers %v and the hash %q", result, wantSigners, wantHash)
				}
			}
		})
	}
}

func TestSeenRefusesRollbackAndFork(t *testing.T) {
	p := publish(t)
	old := p.opts.History
	fork := p.withExpiry(t, time.Now().Add(time.Hour))
	p.opts.History = p.withSignerRevoked(t)
	result, err := p.verify()
	wantCode(t, err, "quorum-unmet")
	if result.Seen.Version != 2 {
		t.Fatalf("after an invalid file, Seen = %v, want the record that revokes its key", result.Seen)
	}

	p.opts.Seen = result.Seen
	for code, history := range map[string][]byte{
		"history-rollback": old,
		"history-forked":   fork,
		"history-missing":  nil,
		"pin-mismatch":     publish(t).opts.History,
	} {
		p.opts.History = history
		result, err := p.verify()
		wantCode(t, err, code)
		if result.Seen != p.opts.Seen {
			t.Errorf("%s: Seen = %v, want it unchanged", code, result.Seen)
		}
	}
}

func TestUnreadableContent(t *testing.T) {
	p := publish(t)
	cutOff := errors.New("connection reset")
	content := io.MultiReader(bytes.NewReader(p.content), iotest.ErrReader(cutOff))
	if _, err := keyturn.VerifyReader(p.name, content, p.signatures, p.opts); !errors.Is(err, cutOff) {
		t.Errorf("a reader that fails after the signed bytes gave %v", err)
	}
	_, err := keyturn.VerifyReader(p.name, nil, p.signatures, p.opts)
	wantCode(t, err, "usage")
	_, err = keyturn.Verify("", p.content, p.signatures, p.opts)
	wantCode(t, err, "usage")
	if _, err := keyturn.VerifyFS(fstest.MapFS{}, p.name, p.opts); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("a missing file gave %v", err)
	}
}

func TestGivenHistoryComesBeforeTheOneBesideTheFile(t *testing.T) {
	p := publish(t)
	files := fstest.MapFS{
		p.name:            {Data: p.content},
		p.name + ".ktsig": {Data: p.signatures},
		historyName:       {Data: p.opts.History},
	}
	p.opts.History = p.withSignerRevoked(t)
	_, err := keyturn.VerifyFS(files, p.name, p.opts)
	wantCode(t, err, "quorum-unmet")
}

func TestLinksNoBackendOrNetwork(t *testing.T) {
	out := must(exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output())
	packages := strings.Fields(string(out))
	if !slices.Contains(packages, "github.com/keyturn/keyturn/catalog") {
		t.Fatalf("go list gave %v", packages)
	}
	for _, name := range packages {
		if name == "net" || name == "os/exec" || strings.Contains(name, "/keystore") {
			t.Errorf("the package links %s", name)
		}
	}
}
