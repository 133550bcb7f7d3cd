package keycmd

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

const maxPEM = 128 << 10

type importFlags struct {
	name    string
	backend string
	role    string
	expires string
	service serviceFlags

	sourcePassphraseFile string
}

func (a *Group) importCommand() *cobra.Command {
	var f importFlags
	cmd := &cobra.Command{
		Use:   "import FILE [NAME]",
		Short: "Take a private key into the keystore",
		Long: `Import reads a backup that keys backup wrote, an unencrypted PKCS#8 PEM file as OpenSSL writes it,
an OpenSSH Ed25519 private key, or an Aevum key directory. FILE may be - for stdin.

A backup brings its key's name with it, and also mends a key file that is lost or damaged.`,
		Example: `  keyturn keys import release.pem release
  openssl genpkey -algorithm ed25519 | keyturn keys import - audit`,
		Args: cobra.RangeArgs(1, 2),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *keyResult) error {
			f.name = cmp.Or(optionalArgument(args, 1), f.name)
			return a.importKey(ctx, args[0], f, out)
		}),
	}
	cmd.Flags().StringVar(&f.name, "name", "", "the key's local `NAME` (default: its id)")
	addSourcePassphraseFlag(cmd, &f.sourcePassphraseFile)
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
	source, err := a.readKeySource(ctx, path, f.sourcePassphraseFile)
	if err != nil {
		return err
	}
	private := source.private
	if f.role != "" && source.isSSH {
		return sshKeyForCatalog(path)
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
			if source.backup != nil {
				return a.Store.Restore(ctx, *source.backup, f.name, backend)
			}
			return a.Store.Import(ctx, f.name, private, backend)
		},
	}, out)
	if err != nil {
		return err
	}
	switch {
	case source.isSSH:
		a.Note("An Ed25519 key signs ledgers, artifacts, requests and DNS records. To sign files, run: keyturn init")
	case source.backup == nil && !core.IsPipedInput(path):
		a.Note("%s still holds the key unencrypted: delete it once you have a backup.", path)
	}
	return nil
}
