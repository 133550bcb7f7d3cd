package impactcmd

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/cmd/internal/trustcmd"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/impact"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger/postgres"
	"github.com/keyturn/keyturn/trust"
)

// buildQuery turns the arguments, the flags and what the user's home holds into a query.
func (a *Group) buildQuery(ref string, paths []string, flags impactFlags) (impact.Query, error) {
	if postgres.IsURL(ref) { // no later error may quote it
		return impact.Query{}, core.Usage("name the KEY before the database").WithHint("run: keyturn impact KEY URL")
	}
	since, err := core.ParseTimeFlag("since", flags.since)
	if err != nil {
		return impact.Query{}, err
	}
	store, err := readTrustStore(flags.trust)
	if err != nil {
		return impact.Query{}, err
	}
	held, named := a.readKeystore(ref)
	leaked, err := chooseKey(ref, named)
	if err != nil {
		return impact.Query{}, err
	}
	var unopened []*fault.Error
	if len(paths) == 0 {
		paths, unopened = a.defaultPaths()
	}
	memory, err := app.RevocationMemoryDir()
	if err != nil { // with no home, nothing is remembered
		memory = ""
	}
	return impact.Query{
		Key:              leaked,
		KeyRef:           ref,
		Paths:            paths,
		Unopened:         unopened,
		RevocationMemory: memory,
		Since:            since,
		Held:             held,
		Trust:            store,
		TrustFile:        flags.trust,
		Catalog:          a.CatalogFlag,
		Now:              core.Now(),
		Progress:         a.Progress,
	}, nil
}

// readTrustStore reads a store and applies the revocation list beside it. Unlike verifying,
// it remembers nothing of the list. It returns nil if the path is empty.
func readTrustStore(path string) (*trust.Store, error) {
	if path == "" {
		return nil, nil
	}
	store, err := trustcmd.ReadTrustStore(path)
	if err != nil {
		return nil, err
	}
	flags := trustcmd.StoreFlags{Path: path}
	listError := func(err error) error {
		return fault.From(flags.InList(err), fault.Verification, "").
			WithHint("leave out --trust to see what the key signed all the same")
	}
	list, err := flags.ReadList(false)
	if err != nil {
		return nil, listError(err)
	}
	store, _, err = artifact.ApplyRevocations(store, list, artifact.RevocationOptions{})
	if err != nil {
		return nil, listError(err)
	}
	return store, nil
}

// readKeystore returns the user's keys, and the one that ref names, if any. An investigator
// may have no home, so nothing here is an error.
func (a *Group) readKeystore(ref string) (held []impact.HeldKey, named *key.PublicKey) {
	store, err := a.Keystore()
	if err != nil {
		return nil, nil
	}
	entries, err := store.List()
	if err != nil {
		a.Alert(app.KeysUnread(err))
	}
	for _, entry := range entries {
		held = append(held, impact.HeldKey{Public: entry.Public, Name: entry.Name, LedgerKeyID: entry.LedgerKeyID})
	}
	entry, err := store.Find(ref)
	if err != nil {
		return held, nil
	}
	return held, entry.Public
}

// chooseKey returns the key that ref stands for: the user's own key of that name, or the one in
// the file of that name. It returns nil if there is neither, and refuses to choose between two.
func chooseKey(ref string, own *key.PublicKey) (*key.PublicKey, error) {
	if !namesFile(ref) {
		return own, nil
	}
	inFile, err := core.ParseFile(ref, trust.MaxStoreSize, parseOneKey)
	if own == nil {
		return inFile, err
	}
	if err == nil && !inFile.Equal(own) { // a file that holds no key is only a namesake
		return nil, core.Usage("%s is both a file and a key of yours", ref).
			WithHint("write %s for the file, or %s for the key", text.ShellWord("./"+ref), own.ID())
	}
	return own, nil
}

func namesFile(ref string) bool {
	if ref == "-" {
		return true
	}
	info, err := os.Stat(ref)
	return err == nil && !info.IsDir()
}

// parseOneKey reads a JWK Set, PEM or hex. The leaked private key itself will do.
func parseOneKey(data []byte) (*key.PublicKey, error) {
	if private, err := key.ParsePrivatePEM(data); err == nil {
		return private.Public(), nil
	}
	raw := hexContent(data)
	if len(raw) == ed25519.PublicKeySize {
		return key.NewPublicKey(key.Ed25519, raw)
	}
	if len(raw) > 0 {
		return key.NewPublicKey(key.MLDSA65, raw)
	}
	keys, err := trustcmd.ParsePublicKeys(data)
	if err != nil {
		return nil, err
	}
	if len(keys) > 1 {
		return nil, core.Usage("it has %d keys", len(keys)).WithHint("name one by its kid, and give the file as --trust")
	}
	return keys[0].Public, nil
}

// hexContent returns the bytes that a file spells in hex, or nil if it holds anything else.
func hexContent(data []byte) []byte {
	decoded, _, err := text.Decode(data)
	if err != nil {
		return nil
	}
	raw, err := text.ParseHex(string(decoded))
	if err != nil {
		return nil
	}
	return raw
}

// defaultPaths returns the catalog or the current folder, and the user's own grants and identities.
func (a *Group) defaultPaths() (paths []string, unopened []*fault.Error) {
	paths = []string{cmp.Or(a.CatalogFlag, ".")}
	home, err := settings.Home()
	if err != nil {
		return paths, nil
	}
	for _, name := range []string{"custodian", "identities"} {
		dir := filepath.Join(home, name)
		_, err := os.Stat(dir)
		switch {
		case err == nil:
			paths = append(paths, dir)
		case errors.Is(err, fs.ErrPermission):
			unopened = append(unopened, fault.New(fault.Malformed, "unreadable", "permission is denied").At(dir, 0))
		}
	}
	return paths, unopened
}
