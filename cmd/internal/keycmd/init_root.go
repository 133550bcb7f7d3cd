package keycmd

import (
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/keystore"
)

const rootPassphraseFlag = "root-passphrase-file"

// rootFlags are init's choices for the keys that guard the key history.
type rootFlags struct {
	file           offlineKey
	spare          offlineKey
	keys           []string
	passphraseFile string
}

func (f *rootFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.file.path, "root", "",
		"make a root key in the encrypted `FILE` alone, or take the one there; only a root can then change the history")
	flags.StringVar(&f.spare.path, "spare", "",
		"likewise a spare in `FILE`: a second root or, without a root, a second maintainer")
	flags.StringArrayVar(&f.keys, "root-key", nil, "make your existing `KEY` a root, such as one in an HSM; may be repeated")
	flags.StringVar(&f.passphraseFile, rootPassphraseFlag, "", "read the passphrase for --root and --spare from `FILE`")
}

func (f *rootFlags) hasFiles() bool { return f.file.path != "" || f.spare.path != "" }

// addRoots puts the roots and the spare into the options.
func (a *Group) addRoots(root string, f *rootFlags, opts *maintain.InitOptions) error {
	if f.passphraseFile != "" && !f.hasFiles() {
		return core.Usage("--%s goes with --root or --spare", rootPassphraseFlag)
	}
	for _, ref := range f.keys {
		opts.Roots = append(opts.Roots, a.chosenFirstKey(root, ref))
	}
	if f.file.path != "" {
		f.file.name = "root"
		f.file.passphrase = a.rootPassphrase(f.passphraseFile, f.file.path)
		opts.Roots = append(opts.Roots, a.offlineSource(root, &f.file))
	}
	if f.spare.path != "" {
		f.spare.name = "spare"
		f.spare.passphrase = a.rootPassphrase(f.passphraseFile, f.spare.path)
		opts.Spare = a.offlineSource(root, &f.spare)
	}
	return nil
}

// rootPassphrase returns nil, which means the keystore's, if nobody is there to give another.
func (a *Group) rootPassphrase(passphraseFile, keyFile string) keystore.PassphraseFunc {
	if passphraseFile != "" || app.Interactive() || !a.PassphraseIsGiven() {
		return a.OtherPassphrase(passphraseFile, rootPassphraseFlag, "Passphrase for "+keyFile)
	}
	a.warnOfSharedPassphrase(keyFile, rootPassphraseFlag)
	return nil
}

// warnOfSharedPassphrase takes the flag that would give the key file another passphrase.
func (a *Group) warnOfSharedPassphrase(keyFile, flag string) {
	a.Warn(fault.New(fault.Usage, "shared-passphrase", "the everyday key's passphrase is used for this key too").
		At(keyFile, 0).WithHint("keep the file away from whoever knows that; --%s gives it its own", flag))
}

// showRoots says where the offline keys are, and how they are used.
func (a *Group) showRoots(f *rootFlags, out *initResult) {
	if k := f.file; k.public != nil {
		out.Root = k.public.ID()
		a.Say("Root     %s, kept only in %s", out.Root, k.path)
	}
	if k := f.spare; k.public != nil {
		out.Spare = k.public.ID()
		a.Say("Spare    %s, kept only in %s", out.Spare, k.path)
	}
	switch {
	case f.file.public != nil:
		a.Note("Keep the root offline. Changes of keys and rules, seals and withdrawals now wait for: "+
			"keyturn keys approve --key %s", text.ShellPath(f.file.path))
	case f.spare.public != nil && len(f.keys) == 0:
		a.Note("Keep the spare offline. The everyday key can change the key history too; --root would prevent that.")
	}
}
