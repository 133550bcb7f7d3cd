package keycmd

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/ledger/aevum"
)

const maxPEM = 128 << 10

type importFlags struct {
	name    string
	backend string
	role    string
	expires string
	service serviceFlags
}

func (a *Group) importCommand() *cobra.Command {
	var f importFlags
	cmd := &cobra.Command{
		Use:   "import FILE [NAME]",
		Short: "Take a private key into the keystore",
		Long: `Import reads an unencrypted PKCS#8 PEM file, as OpenSSL writes it, or an Aevum key directory.
FILE may be - for stdin.`,
		Example: `  keyturn keys import release.pem release
  openssl genpkey -algorithm ed25519 | keyturn keys import - audit`,
		Args: cobra.RangeArgs(1, 2),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *keyResult) error {
			f.name = cmp.Or(optionalArgument(args, 1), f.name)
			return a.importKey(ctx, args[0], f, out)
		}),
	}
	cmd.Flags().StringVar(&f.name, "name", "", "the key's local `NAME` (default: its id)")
	app.AddBackendFlag(cmd, &f.backend)
	addRoleFlag(cmd, &f.role)
	f.service.addTo(cmd)
	addKeyExpiryFlag(cmd, &f.expires)
	return cmd
}

func (a *Group) importKey(ctx context.Context, path string, f importFlags, out *keyResult) error {
	expires, err := core.ParseExpiry("expires", f.expires)
	if err != nil {
		return err
	}
	private, err := readPrivateKey(path)
	if err != nil {
		return err
	}
	err = a.storeKey(ctx, keyOrder{
		ref:       private.Public().Fingerprint().String(),
		details:   []string{"import", f.name, cmp.Or(f.backend, a.Settings.DefaultBackend)},
		role:      f.role,
		service:   f.service,
		expires:   expires,
		algorithm: private.Public().Algorithm(),
		create: func(key.Algorithm) (keystore.Entry, error) {
			backend, err := a.BackendURI(f.backend)
			if err != nil {
				return keystore.Entry{}, err
			}
			return a.Store.Import(ctx, f.name, private, backend)
		},
	}, out)
	if err != nil {
		return err
	}
	if !core.IsPipedInput(path) {
		a.Note("%s still holds the key unencrypted: delete it once you have a backup.", path)
	}
	return nil
}

func readPrivateKey(path string) (*key.PrivateKey, error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return aevum.ReadKeyDir(path)
	}
	private, err := core.ParseFile(path, maxPEM, key.ParsePrivatePEM)
	isAevumFile := slices.Contains([]string{"ed25519.key", "mldsa65.sk", "mldsa65.pk"}, filepath.Base(path))
	if err != nil && isAevumFile {
		return nil, fault.From(err, fault.Malformed, "bad-key").
			WithHint("for Aevum's raw key files, name their folder: keyturn keys import %s NAME",
				text.ShellPath(filepath.Dir(path)))
	}
	return private, err
}
