package keycmd

import (
	"cmp"
	"context"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/ledger/aevum"
)

func (a *Group) KeysCommand() *cobra.Command {
	return app.Parent(&cobra.Command{
		Use:     "keys",
		Short:   "Make, list, register, rotate and revoke keys",
		Example: "  keyturn keys new docs --role editor\n  keyturn keys rotate release --commit",
	},
		a.keysNewCommand(), a.keysListCommand(), a.keysExportCommand(), a.keysImportCommand(), a.keysAttachCommand(),
		a.keysAddCommand(), a.keysApproveCommand(), a.keysRenewCommand(), a.keysRotateCommand(), a.keysRevokeCommand(),
	)
}

// keyResult is the JSON of the commands that put a key into the keystore.
type keyResult struct {
	Key         string        `json:"key"`
	Name        string        `json:"name"`
	Algorithm   key.Algorithm `json:"algorithm"`
	Fingerprint string        `json:"fingerprint"`
	changeResult
}

func (a *Group) showKey(entry keystore.Entry, out *keyResult) {
	pub := entry.Public
	out.Key, out.Name, out.Algorithm, out.Fingerprint = pub.ID(), entry.Name, pub.Algorithm(), pub.Fingerprint().String()
	a.Say("Key %s (%s), stored as %s", out.Key, out.Algorithm, entry.Name)
	a.Say("Fingerprint %s", out.Fingerprint)
	for _, part := range entry.Parts() {
		if part.Backend != "file" {
			a.Say("Kept at %s", part.Location)
		}
	}
}

func (a *Group) keysNewCommand() *cobra.Command {
	var f app.NewKeyFlags
	var role, after, second string
	cmd := &cobra.Command{
		Use:   "new [NAME]",
		Short: "Make a key, and with --role propose it to the catalog",
		Long: `New makes a key in your keystore. With --role it also registers the key in the catalog: at
once if your own keys can approve that, and otherwise as a pending change for you to commit.`,
		Example: "  keyturn keys new docs --role editor\n  keyturn keys new audit --algorithm ed25519 --backend vault-transit:transit/audit\n  keyturn keys new audit-2 --after audit",
		Args:    cobra.MaximumNArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *keyResult) error {
			alg, expires, err := f.Parse()
			if err != nil {
				return err
			}
			if after != "" && len(args) == 0 || second != "" && cmp.Or(alg, key.Hybrid) != key.Hybrid {
				return app.Usage("--after needs a NAME for the new key, and --mldsa-backend is for the algorithm ed25519+ml-dsa-65")
			}
			details := []string{"new", string(alg), a.BackendURI(f.Backend), second, after}
			request := keyRequest{ref: cmp.Or(args...), details: details, role: role, expires: expires}
			return a.storeNewKey(ctx, request, out, func(store *keystore.Store, b *keybook.Book) (entry keystore.Entry, err error) {
				if second != "" {
					return store.NewPair(ctx, cmp.Or(args...), a.BackendURI(f.Backend), second)
				}
				if after != "" {
					return successor(ctx, store, after, args[0], alg)
				}
				if b != nil {
					if alg, err = a.algorithmFor(b, alg); err != nil {
						return entry, err
					}
				}
				return store.New(ctx, cmp.Or(args...), cmp.Or(alg, key.MLDSA65), a.BackendURI(f.Backend))
			})
		}),
	}
	f.Add(cmd)
	addRoleFlag(cmd, &role)
	cmd.Flags().StringVar(&after, "after", "", "make it where `KEY` is, and like it; in Transit, as its next version")
	cmd.Flags().StringVar(&second, "mldsa-backend", "", "make a pair, and keep its ML-DSA half in the backend at this `URI`")
	cmd.MarkFlagsMutuallyExclusive("after", "mldsa-backend", "role")
	cmd.MarkFlagsMutuallyExclusive("after", "backend")
	return cmd
}

func successor(ctx context.Context, store *keystore.Store, ref, name string, alg key.Algorithm) (keystore.Entry, error) {
	old, err := store.Find(ref)
	if err != nil {
		return old, err
	}
	if _, err := store.Find(name); err == nil {
		return old, fault.New(fault.Usage, "name-taken", "a key named %s exists", name).WithHint("choose another name; a key is never overwritten")
	}
	return store.Successor(ctx, old, name, alg)
}

func (a *Group) keysImportCommand() *cobra.Command {
	var name, backend, role, expiry string
	cmd := &cobra.Command{
		Use:   "import FILE [NAME]",
		Short: "Take a private key into the keystore",
		Long: `Import reads an unencrypted PKCS#8 PEM file, as OpenSSL writes it, or an Aevum key directory.
FILE may be - for stdin.`,
		Example: "  keyturn keys import release.pem release\n  openssl genpkey -algorithm ed25519 | keyturn keys import - audit",
		Args:    cobra.RangeArgs(1, 2),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *keyResult) error {
			expires, err := app.ParseExpiry("expires", expiry)
			if err != nil {
				return err
			}
			private, err := readPrivateKey(args[0])
			if err != nil {
				return err
			}
			name := cmp.Or(append(args[1:], name)...)
			details := []string{"import", name, a.BackendURI(backend)}
			request := keyRequest{ref: private.Public().Fingerprint().String(), details: details, role: role, expires: expires}
			err = a.storeNewKey(ctx, request, out, func(store *keystore.Store, b *keybook.Book) (keystore.Entry, error) {
				if b != nil {
					if _, err := a.algorithmFor(b, private.Public().Algorithm()); err != nil {
						return keystore.Entry{}, err
					}
				}
				return store.Import(ctx, name, private, a.BackendURI(backend))
			})
			if err == nil && !app.IsPipedInput(args[0]) {
				a.Note("%s still holds the key unencrypted: delete it once you have a backup.", args[0])
			}
			return err
		}),
	}
	cmd.Flags().StringVar(&name, "name", "", "the key's local `NAME` (default: its id)")
	app.AddBackendFlag(cmd, &backend)
	addRoleFlag(cmd, &role)
	app.AddKeyExpiryFlag(cmd, &expiry)
	return cmd
}

func readPrivateKey(path string) (*key.PrivateKey, error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return aevum.ReadKeyDir(path)
	}
	return app.ParseFile(path, 128<<10, key.ParsePrivatePEM)
}

func (a *Group) keysListCommand() *cobra.Command {
	type listed struct {
		ID          string          `json:"id"`
		Name        string          `json:"name"`
		Algorithm   key.Algorithm   `json:"algorithm"`
		Fingerprint key.Fingerprint `json:"fingerprint"`
		Backend     string          `json:"backend"`
		Conforming  bool            `json:"conforming"`
		InMemory    bool            `json:"in_memory"`
		CreatedAt   time.Time       `json:"created_at"`
		Locations   []string        `json:"locations"` // two for a pair whose halves are apart
		KeyID       string          `json:"kid"`
		Provenance  string          `json:"provenance"`
	}
	type result struct {
		Keys []listed `json:"keys"`
	}
	return &cobra.Command{
		Use:     "list",
		Short:   "List the keys in your keystore",
		Example: "  keyturn keys list",
		Args:    cobra.NoArgs,
		RunE: app.Handle(a.App, func(_ context.Context, _ []string, out *result) error {
			store, err := a.Keystore()
			if err != nil {
				return err
			}
			entries, err := store.List()
			if len(entries) == 0 && err == nil {
				a.Say("You have no keys. Make one with keyturn init, or with keyturn keys new.")
				return nil
			}
			rows := [][]string{{"ID", "NAME", "ALGORITHM", "CREATED", "BACKEND", "CUSTODY", "ENTERS MEMORY"}}
			if a.Verbose > 0 {
				rows[0] = append(rows[0], "LOCATION")
			}
			below := false
			for _, e := range entries {
				pub := e.Public
				var kinds, locations []string
				for _, part := range e.Parts() {
					kinds, locations = append(kinds, part.Backend), append(locations, part.Location)
				}
				kind := strings.Join(slices.Compact(kinds), "+")
				out.Keys = append(out.Keys, listed{pub.ID(), e.Name, pub.Algorithm(), pub.Fingerprint(), kind, e.Custody.Conforming, e.Custody.InMemory, e.CreatedAt, locations, e.LedgerKeyID, e.Provenance()})
				row := []string{pub.ID(), e.Name, string(pub.Algorithm()), app.Date(e.CreatedAt), kind, app.Custody(e.Custody.Conforming), app.YesNo(e.Custody.InMemory)}
				if a.Verbose > 0 {
					row = append(row, strings.Join(locations, " "))
				}
				rows = append(rows, row)
				below = below || !e.Custody.Conforming
			}
			if a.Table(rows); below {
				a.Say("")
				a.Say("An encrypted file is below the Key Spec's custody rule, which asks for a hardware keystore or an audited secrets manager.")
			}
			return err
		}),
	}
}
