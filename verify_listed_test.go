package keyturn_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn"
	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// A listedDownload is all that VerifyListed takes.
type listedDownload struct {
	path    string
	content string
	list    keyturn.Checksums
	opts    keyturn.Options
}

func TestVerifyListed(t *testing.T) {
	root := t.TempDir()
	dist := filepath.Join(root, "dist")
	for _, system := range []string{"linux", "darwin"} {
		check(t, os.MkdirAll(filepath.Join(dist, system), 0o755))
		check(t, os.WriteFile(filepath.Join(dist, system, "app"), []byte("for "+system), 0o644))
	}
	signers := []key.Signer{must(key.Generate(key.MLDSA65))}
	pin := must(catalog.Init(t.Context(), root, signers[0]))
	holder := maintain.Holder{Root: root, Signers: signers}
	listPath := filepath.Join(dist, "SUMS")
	toSign := catalog.ListToSign{Path: listPath, Files: []string{dist}}
	signed := must(holder.SignList(t.Context(), toSign, catalog.SignOptions{}))
	check(t, signed.Result.Err())
	must(holder.Withdraw(t.Context(), maintain.WithdrawOptions{
		Reason:    "it crashes",
		Names:     []string{"darwin/app"},
		Checksums: listPath,
	}))
	sound := listedDownload{
		path:    "linux/app",
		content: "for linux",
		list: keyturn.Checksums{
			Name:       "SUMS",
			Content:    must(os.ReadFile(listPath)),
			Signatures: must(os.ReadFile(listPath + ".ktsig")),
		},
		opts: keyturn.Options{Pin: pin.String(), History: must(os.ReadFile(filepath.Join(root, historyName)))},
	}

	tests := []struct {
		name   string
		change func(*listedDownload)
		code   string // empty if it is valid
	}{
		{"as published", func(*listedDownload) {}, ""},
		{"changed", func(d *listedDownload) { d.content += "!" }, "hash-mismatch"},
		{"another's path", func(d *listedDownload) { d.path = "darwin/app" }, "hash-mismatch"},
		{"without its folder", func(d *listedDownload) { d.path = "app" }, "not-listed"},
		{"in another case", func(d *listedDownload) { d.path = "Linux/app" }, "not-listed"},
		{"from above the list", func(d *listedDownload) { d.path = "../linux/app" }, "not-listed"},
		{"the list's own name", func(d *listedDownload) { d.path = "SUMS" }, "not-listed"},
		{"no path", func(d *listedDownload) { d.path = "" }, "usage"},
		{"withdrawn", func(d *listedDownload) {
			d.path = "darwin/app"
			d.content = "for darwin"
		}, "withdrawn"},
		{"changed list", func(d *listedDownload) {
			d.list.Content = bytes.ReplaceAll(d.list.Content, []byte("darwin"), []byte("plan9"))
		}, "hash-mismatch"},
		{"renamed list", func(d *listedDownload) { d.list.Name = "NEWER" }, "name-mismatch"},
		{"unsigned list", func(d *listedDownload) { d.list.Signatures = nil }, "unsigned"},
		{"no list", func(d *listedDownload) { d.list = keyturn.Checksums{Signatures: d.list.Signatures} }, "usage"},
		{"another pin", func(d *listedDownload) { d.opts.Pin = "sha256:" + strings.Repeat("1", 64) }, "pin-mismatch"},
	}
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			d := sound
			test.change(&d)
			result, err := keyturn.VerifyListed(d.path, strings.NewReader(d.content), d.list, d.opts)
			if test.code == "" {
				check(t, err)
				if len(result.Signers) != 1 || result.Seen.Version != 2 {
					t.Errorf("got %+v; want one signer, as of record 2", result)
				}
				return
			}
			failure, ok := errors.AsType[*fault.Error](err)
			if !ok || failure.Code != test.code || result.SHA256 != "" {
				t.Errorf("got %+v, %v; want the code %s", result, err, test.code)
			}
		})
	}
}
