package gitcmd

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/gitsign"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/trust"
)

const maxGitObject = 64 << 20

// GitProgram signs or verifies the git object on stdin, and answers in the status
// lines that git expects.
func (a *Group) GitProgram(ctx context.Context, args []string) error {
	err := a.answerGit(ctx, args)
	if err != nil && slices.Contains(args, "-bsau") {
		tellTerminal(err)
	}
	return err
}

// tellTerminal shows why signing failed on the user's terminal, if there is one.
// Git takes a signing program's stderr for itself, and many versions never show it.
func tellTerminal(err error) {
	device := "/dev/tty"
	if runtime.GOOS == "windows" {
		device = "CONOUT$"
	}
	if app.IsTerminal(os.Stderr) {
		return
	}
	tty, openErr := os.OpenFile(device, os.O_WRONLY, 0)
	if openErr != nil {
		return
	}
	defer tty.Close()
	for _, e := range fault.All(err) {
		fmt.Fprintln(tty, "keyturn:", text.Printable(app.WithoutPIN(e.Error())))
		if e.Hint != "" {
			fmt.Fprintln(tty, "   hint:", text.Printable(app.WithoutPIN(e.Hint)))
		}
	}
}

func (a *Group) answerGit(ctx context.Context, args []string) error {
	a.FormatChosen = true
	if err := a.ReadSettings(); err != nil {
		return err
	}
	object, err := app.ReadInput("-", maxGitObject)
	if err != nil {
		return err
	}
	c, err := a.gitCatalog(ctx)
	if err != nil {
		return err
	}
	if i := slices.Index(args, "--verify"); i >= 0 && i+1 < len(args) {
		return a.gitVerify(ctx, c, args[i+1], object)
	}
	if i := slices.Index(args, "-bsau"); i >= 0 && i+1 < len(args) {
		return a.gitSign(ctx, c, args[i+1], object)
	}
	return app.Usage("as git's signing program, keyturn takes -bsau KEY or --verify FILE")
}

// gitCatalog opens the catalog that git's keyturn.catalog setting names, else the
// current folder's, else the repository's only one. keyturn.pin pins it.
func (a *Group) gitCatalog(ctx context.Context) (*catalog.Catalog, error) {
	repo := gitsign.At(".")
	root, err := repo.Config(ctx, "keyturn.catalog")
	if err != nil {
		return nil, err
	}
	if root == "" {
		if root, err = a.FindRoot(cmp.Or(os.Getenv("GIT_PREFIX"), ".")); err != nil {
			manifests, _ := repo.Tracked(ctx, keybook.ManifestFile) // without any, err stands
			if len(manifests) != 1 {
				return nil, fault.From(err, fault.Usage, "no-catalog").WithHint("name it with: git config keyturn.catalog DIR")
			}
			root = filepath.Dir(manifests[0])
		}
	}
	var opts catalog.Options
	pin, err := repo.Config(ctx, "keyturn.pin")
	if err == nil && pin != "" {
		opts, err = app.PinOptions(pin)
	}
	if err != nil {
		return nil, err
	}
	return a.OpenCatalog(root, opts)
}

func (a *Group) gitSign(ctx context.Context, c *catalog.Catalog, ref string, object []byte) error {
	entry, err := a.gitSigningKey(ctx, c, ref)
	if err != nil {
		return err
	}
	signer, err := a.Store.Signer(ctx, entry)
	if err != nil {
		return err
	}
	armoured, err := gitsign.Sign(ctx, signer, object)
	if err != nil {
		return err
	}
	fmt.Fprintf(os.Stderr, "[GNUPG:] BEGIN_SIGNING\n[GNUPG:] SIG_CREATED D 0 8 00 %d %s\n", time.Now().Unix(), signer.Public().Fingerprint())
	return a.Data(armoured)
}

// gitSigningKey returns the key that git asks for. The user.signingKey setting follows a
// key through its rotations, as default_key does; a key that is named with -S does not.
func (a *Group) gitSigningKey(ctx context.Context, c *catalog.Catalog, ref string) (keystore.Entry, error) {
	policy := c.Policy()
	refs := []string{ref}
	k, _ := a.RegisteredKey(policy, ref) // chooseKeys reports a key that is unknown
	successor := app.Current(policy, k)
	setting, err := gitsign.At(".").Config(ctx, "user.signingKey")
	if err != nil {
		return keystore.Entry{}, err
	}
	switch {
	case strings.HasSuffix(ref, ">"): // without user.signingKey, git sends the committer
		refs = nil
	case successor.ID != k.ID && ref == setting:
		refs = []string{successor.ID}
	case successor.ID != k.ID:
		return keystore.Entry{}, fault.New(fault.Signing, string(trust.Revoked), "key %s is revoked, and was rotated to %s", k.ID, successor.ID).
			WithHint("run: git config user.signingKey %s", successor.Argument())
	}
	entries, err := a.ChooseKeys(c, refs)
	if err != nil {
		return keystore.Entry{}, err
	}
	return entries[0], nil
}

func (a *Group) gitVerify(ctx context.Context, c *catalog.Catalog, path string, object []byte) error {
	if err := c.Check(); err != nil {
		return err
	}
	armoured, err := app.ReadInput(path, maxGitObject)
	if err != nil {
		return err
	}
	policy := c.Policy()
	o, err := gitsign.Verify(policy, armoured, object, time.Now())
	if err != nil {
		return err
	}
	a.Say("[GNUPG:] NEWSIG")
	if o.Status == trust.OK {
		a.Say("[GNUPG:] GOODSIG %s %s of %s", o.KeyID, o.Role, policy.Name())
		a.Say("[GNUPG:] TRUST_FULLY 0 shell")
		a.Tell(app.Plain, "keyturn: good signature by %s, %s of %s", o.KeyID, o.Role, policy.Name())
		a.tellGitLimits(ctx, policy, o)
		return nil
	}
	words := map[trust.Status]string{trust.Revoked: "REVKEYSIG", trust.Expired: "EXPKEYSIG", trust.UnknownKey: "ERRSIG"}
	a.Say("[GNUPG:] %s %s %s", cmp.Or(words[o.Status], "BADSIG"), o.KeyID, o.Status)
	return fault.New(fault.Verification, string(o.Status), "the signature of %s does not count in %s: %s", o.KeyID, policy.Name(), o.Status)
}

// tellGitLimits says in what a good signature on a git object is less than a file that verifies.
func (a *Group) tellGitLimits(ctx context.Context, policy *trust.Policy, o trust.Outcome) {
	rule := policy.Rules().ForFile()
	if !slices.Equal(rule.Needs(), []trust.Need{{Role: o.Role, Count: 1}}) {
		a.Tell(app.Plain, "keyturn: that is one key's word and no quorum; a file would need %s", rule)
	}
	if pin, _ := gitsign.At(".").Config(ctx, "keyturn.pin"); pin == "" { // gitCatalog has read it before
		a.Tell(app.Plain, "keyturn: the keys are this checkout's own; to check that they are the publisher's, run: git config keyturn.pin PIN")
	}
}
