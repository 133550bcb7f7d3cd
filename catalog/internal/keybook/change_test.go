package keybook

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

func files(root string) map[string]string {
	all := map[string]string{}
	for _, e := range must(os.ReadDir(root)) {
		all[e.Name()] = read(root, e.Name())
	}
	return all
}

func rotation(b *Book) *Change {
	return must(b.Propose(now, Revoked(maintainer(person(0)), trust.Retired, now), maintainer(person(1))))
}

// submitUntil runs Submit with a folder in the way of one file, so that it stops
// at that write, and then puts the file back.
func submitUntil(t *testing.T, b *Book, c *Change, name string) {
	t.Helper()
	path := b.path(name)
	content, existed := files(b.Root)[name]
	must(0, errors.Join(os.RemoveAll(path), os.Mkdir(path, 0o755)))
	wantCodes(t, b.Submit(t.Context(), c, holding(person(0), person(1))), "write-failed")
	must(0, os.Remove(path))
	if existed {
		write(b.Root, name, content)
	}
}

func TestSubmitCutOff(t *testing.T) {
	for _, tc := range []struct {
		name, stopsAt string
		version       int
		recorded      []string
	}{
		{"before any write", PendingFile, 1, nil},
		{"after the pending file", HistoryFile, 1, nil},
		{"after the history", ManifestFile, 2, []string{"unrecorded-revocation-undone", "unrecorded-key-removed"}},
		{"after the manifest", "", 2, nil},
	} {
		for _, way := range []string{"Recover", "Submit"} {
			t.Run(tc.name+"/"+way, func(t *testing.T) {
				b := start(t, "")
				c := rotation(b)
				if tc.stopsAt != "" {
					submitUntil(t, b, c, tc.stopsAt)
				} else {
					wantCodes(t, b.Submit(t.Context(), c, holding(person(0), person(1))))
					write(b.Root, PendingFile, string(must(c.record.Bytes())))
				}

				b, unlock, err := Lock(t.Context(), b.Root)
				wantCodes(t, err)
				defer unlock()
				wantCodes(t, b.Unrecorded(), tc.recorded...)
				pending := must(b.Pending())
				if got := b.History.Head().Version; got != tc.version || (pending != nil) != (tc.stopsAt == HistoryFile) {
					t.Fatalf("version %d, pending %v", got, pending)
				}
				if way == "Recover" && must(b.Recover()) != (tc.version == 2) {
					t.Fatal("Recover misreported")
				}
				if pending != nil {
					c = pending
				}
				if way == "Submit" || tc.version == 1 {
					wantCodes(t, b.Submit(t.Context(), c, holding())) // the signatures are not needed again
				}

				b = must(Load(b.Root, ""))
				wantCodes(t, b.Ready())
				if all := files(b.Root); b.History.Head() != c.Checkpoint || len(all) != 3 || all[PendingFile] != "" {
					t.Fatalf("the head is %v, beside %d files", b.History.Head(), len(all))
				}
			})
		}
	}
}

func TestPendingChangeGrantsNothing(t *testing.T) {
	b := start(t, "")
	manifest := read(b.Root, ManifestFile)
	wantCodes(t, b.Submit(t.Context(), must(b.Propose(now, maintainer(person(1)))), holding(person(1))))
	b = must(Load(b.Root, ""))
	if len(b.Policy().Keys()) != 1 || read(b.Root, ManifestFile) != manifest {
		t.Fatal("the newcomer was let in")
	}
	wantCodes(t, b.Ready(), "change-pending")

	pending := read(b.Root, PendingFile)
	write(b.Root, PendingFile, strings.Replace(pending, `"backend":"file"`, `"backend":"vault"`, 1))
	_, err := b.Pending()
	wantCodes(t, err, "history-altered")

	write(b.Root, PendingFile, pending)
	wantCodes(t, b.Submit(t.Context(), must(b.Pending()), holding(person(0))))
	if b = must(Load(b.Root, "")); len(b.Policy().Approvers()) != 2 || b.Ready() != nil {
		t.Fatalf("the newcomer was not let in: %v", b.Ready())
	}
}

func TestRefusedSubmitWritesNothing(t *testing.T) {
	b := start(t, "")
	stale := rotation(b)
	wantCodes(t, b.Submit(t.Context(), must(b.ProposeExpiry(now.AddDate(1, 0, 0), now)), holding(person(0))))
	before := files(b.Root)
	wantCodes(t, b.Submit(t.Context(), stale, holding(person(0), person(1))), "history-forked")
	wantCodes(t, b.Submit(t.Context(), rotation(b), func(context.Context, trust.Key) (key.Signer, error) {
		return nil, fault.New(fault.Signing, "wrong-passphrase", "no")
	}), "wrong-passphrase")
	if !maps.Equal(files(b.Root), before) {
		t.Error("the catalog changed")
	}
	write(b.Root, PendingFile, string(must(stale.record.Bytes())))
	_, err := b.Pending()
	wantCodes(t, err, "pending-stale")
}

func TestRevocationByHandIsNeverOverwritten(t *testing.T) {
	b := start(t, "")
	first := read(b.Root, HistoryFile)
	moved := maintainer(person(0))
	moved.Backend = "vault"
	c := must(b.Propose(now, moved))
	edited := strings.Replace(read(b.Root, ManifestFile), "revoked: false", "revoked: true", 1)
	write(b.Root, ManifestFile, edited)
	b = must(Load(b.Root, ""))
	wantCodes(t, b.Submit(t.Context(), c, holding(person(0))), "unrecorded-key-revoked")

	write(b.Root, PendingFile, first)
	must(b.Recover())
	if read(b.Root, ManifestFile) != edited {
		t.Error("the edit was lost")
	}
}

func TestOldPendingFileIsOnlyRemoved(t *testing.T) {
	b := start(t, "")
	first := read(b.Root, HistoryFile)
	wantCodes(t, b.Submit(t.Context(), must(b.ProposeExpiry(now.AddDate(1, 0, 0), now)), holding(person(0))))
	write(b.Root, ManifestFile, strings.Replace(read(b.Root, ManifestFile), "expires_at: null", "expires_at: 2030-01-01", 1))
	before := files(b.Root)
	write(b.Root, PendingFile, first)
	if must(must(Load(b.Root, "")).Recover()) || !maps.Equal(files(b.Root), before) {
		t.Error("more was done than to remove the file")
	}
}

func TestFilesKeepTheirEncoding(t *testing.T) {
	for name, mark := range map[string]string{"CRLF": "", "BOM": "\xef\xbb\xbf", "UTF-16LE": "\xff\xfe", "UTF-16BE": "\xfe\xff"} {
		t.Run(name, func(t *testing.T) {
			_, enc, err := text.Decode([]byte(mark))
			wantCodes(t, err)
			b := start(t, "")
			wantCodes(t, b.Submit(t.Context(), rotation(b), holding(person(1))))
			for file, content := range files(b.Root) {
				write(b.Root, file, string(enc.Encode([]byte(strings.ReplaceAll(content, "\n", "\r\n")))))
			}
			b = must(Load(b.Root, ""))
			wantCodes(t, b.Submit(t.Context(), must(b.Pending()), holding(person(0))))
			if b = must(Load(b.Root, "")); b.Ready() != nil || b.History.Head().Version != 2 {
				t.Fatalf("head %v: %v", b.History.Head(), b.Ready())
			}
			for file, content := range files(b.Root) {
				plain, got, err := text.Decode([]byte(content))
				if err != nil || got != enc || strings.Count(string(plain), "\n") != strings.Count(string(plain), "\r\n") {
					t.Errorf("%s changed its encoding or line ends: %v", file, err)
				}
			}
		})
	}
}

func TestLoad(t *testing.T) {
	_, err := Load(t.TempDir(), "")
	wantCodes(t, err, "no-catalog")
	b := start(t, "")
	_, err = Load(b.Root, b.path("elsewhere"))
	wantCodes(t, err, "history-missing")
	_, _, err = Init(t.Context(), b.Root, InitOptions{})
	wantCodes(t, err, "already-initialized")
	if root, _ := Find(filepath.Join(b.Root, "a", "b")); root != b.Root {
		t.Errorf("found %q", root)
	}

	must(0, os.Remove(b.path(ManifestFile)))
	if got := must(Load(b.Root, "")); len(got.Policy().Keys()) != 1 {
		t.Error("the history alone did not give the keys")
	}
	write(b.Root, HistoryFile, read(b.Root, HistoryFile)+"{}\n")
	_, err = Load(b.Root, "")
	if e := fault.All(err)[0]; e.Path != b.path(HistoryFile) || e.Line != 2 || errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}
