package gitcmd

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"strings"
	"time"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/git"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/trust"
)

func (a *Group) gitSign(ctx context.Context, c *catalog.Catalog, ref string, object []byte) error {
	entry, err := a.gitSigningKey(ctx, c, ref)
	if err != nil {
		return err
	}
	armoured, err := c.SignGitObject(ctx, a.LockedSigners(entry)[0], object)
	if err != nil {
		return err
	}
	fmt.Fprintln(os.Stderr, "[GNUPG:] BEGIN_SIGNING")
	fmt.Fprintf(os.Stderr, "[GNUPG:] SIG_CREATED D 0 8 00 %d %s\n", time.Now().Unix(), entry.Public.Fingerprint())
	return a.Data(armoured)
}

// gitSigningKey returns the key that git asks for. A name follows its key through rotations.
// So does an id in the user.signingKey setting, as in default_key, but not one given with -S.
func (a *Group) gitSigningKey(ctx context.Context, c *catalog.Catalog, ref string) (keystore.Entry, error) {
	setting, err := git.At(".").Config(ctx, "user.signingKey")
	if err != nil {
		return keystore.Entry{}, err
	}
	k, _ := a.RegisteredKey(c.Policy(), ref) // ChooseKeys reports a key that is unknown
	successor := app.CurrentKey(c.Policy(), k)
	_, nameFollows := a.SignsAs(c.History(), ref)
	refs := []string{ref}
	switch {
	case strings.HasSuffix(ref, ">"): // without user.signingKey, git sends the committer
		refs = nil
	case ref == setting:
		refs = []string{a.FollowSetting(c, ref)}
	case successor.ID != k.ID && !nameFollows:
		return keystore.Entry{}, fault.New(fault.Signing, string(trust.Revoked),
			"key %s is revoked, and was rotated to %s", k.ID, successor.ID).
			WithHint("run: git config user.signingKey %s", successor.Argument())
	}
	a.WorkOn(c.Root())
	entries, err := a.ChooseKeys(c, refs)
	if err != nil {
		return keystore.Entry{}, err
	}
	return entries[0], nil
}

// tellTerminal shows why signing failed on the user's terminal, if there is one.
// Git takes a signing program's stderr for itself, and many versions never show it.
func tellTerminal(err error) {
	device := "/dev/tty"
	if runtime.GOOS == "windows" {
		device = "CONOUT$"
	}
	if core.IsTerminal(os.Stderr) {
		return
	}
	tty, openErr := os.OpenFile(device, os.O_WRONLY, 0)
	if openErr != nil {
		return
	}
	defer tty.Close()
	for _, e := range fault.All(err) {
		fmt.Fprintln(tty, "keyturn:", text.Printable(core.WithoutPIN(e.Error())))
		if e.Hint != "" {
			fmt.Fprintln(tty, "   hint:", text.Printable(core.WithoutPIN(e.Hint)))
		}
	}
}
