package gitcmd

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"slices"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/git"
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

func (a *Group) answerGit(ctx context.Context, args []string) error {
	a.FormatChosen = true
	if err := a.ReadSettings(); err != nil {
		return err
	}
	object, err := core.ReadInput("-", maxGitObject)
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
	return core.Usage("as git's signing program, keyturn takes -bsau KEY or --verify FILE")
}

// gitCatalog opens the repository's catalog. Git's setting keyturn.pin pins it.
func (a *Group) gitCatalog(ctx context.Context) (*catalog.Catalog, error) {
	root, err := a.gitCatalogRoot(ctx)
	if err != nil {
		return nil, err
	}
	pin, err := git.At(".").Config(ctx, "keyturn.pin")
	if err != nil {
		return nil, err
	}
	if pin == "" {
		return a.OpenCatalog(root, catalog.Options{})
	}
	opts, err := a.PinOptions(pin)
	if err != nil {
		return nil, err
	}
	return a.OpenCatalog(root, opts)
}

// gitCatalogRoot returns the catalog that git's setting keyturn.catalog names, else the
// current folder's, else the repository's only one.
func (a *Group) gitCatalogRoot(ctx context.Context) (string, error) {
	repo := git.At(".")
	root, err := repo.Config(ctx, "keyturn.catalog")
	if err != nil || root != "" {
		return root, err
	}
	root, notFound := a.FindRoot(cmp.Or(os.Getenv("GIT_PREFIX"), "."))
	if notFound == nil {
		return root, nil
	}
	manifests, _ := repo.Tracked(ctx, maintain.ManifestFile) // without any, notFound stands
	if len(manifests) != 1 {
		return "", fault.From(notFound, fault.Usage, "no-catalog").WithHint("name it with: git config keyturn.catalog DIR")
	}
	return filepath.Dir(manifests[0]), nil
}
