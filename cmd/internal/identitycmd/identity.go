package identitycmd

import (
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/dns"
	"github.com/keyturn/keyturn/internal/identitystore"
)

// An identityRun is one run of an identity command, with the flags that all share.
type identityRun struct {
	*Group
	experimental bool
	subjectType  string
	typeFlag     *pflag.Flag
	timeout      time.Duration

	dmp  dmpFlags
	dest destinationFlags
}

func (a *Group) IdentityCommand() *cobra.Command {
	r := &identityRun{Group: a}
	cmd := app.Parent(&cobra.Command{
		Use:     "identity",
		Short:   "Publish and follow key succession in DNS (experimental)",
		Example: "  keyturn identity init alice@example.com --experimental\n  keyturn identity resolve alice@example.com --experimental --pin HEX",
	},
		r.identityInitCommand(), r.rotateCommand(), r.revokeCommand(), r.republishCommand(), r.renewCommand(), r.resolveCommand(), r.fetchCommand())
	flags := cmd.PersistentFlags()
	flags.BoolVar(&r.experimental, "experimental", false, "accept that these record formats have had no outside audit (or set identity.experimental)")
	flags.StringVar(&r.subjectType, "type", "user", "the subject's `TYPE`: user, cluster or bootstrap")
	r.typeFlag = flags.Lookup("type")
	flags.DurationVar(&r.timeout, "timeout", dns.DefaultTimeout, "the limit on each network call")
	return cmd
}

// begin is the first step of every identity command.
func (r *identityRun) begin() error {
	if !r.experimental && !r.Settings.Experimental {
		return fault.New(fault.Usage, "experimental", "DMP's rotation records have had no outside audit, and may still change").
			WithHint("accept that with --experimental, or with experimental = true under [identity] in config.toml")
	}
	if r.timeout <= 0 {
		return app.Usage("--timeout must be above zero")
	}
	return nil
}

func (r *identityRun) parseType() (identity.SubjectType, error) {
	return identity.ParseSubjectType(strings.ToLower(strings.TrimSpace(r.subjectType)))
}

// subjectsOfType lists the saved identities, or with --type those of that type.
func (r *identityRun) subjectsOfType(store identitystore.Store) ([]identity.Subject, error) {
	t, err := r.parseType()
	if err != nil {
		return nil, err
	}
	subjects, err := store.Subjects()
	if r.typeFlag.Changed {
		subjects = slices.DeleteFunc(subjects, func(s identity.Subject) bool { return s.Type() != t })
	}
	return subjects, err
}

func (r *identityRun) parseSubject(s string) (identity.Subject, error) {
	t, err := r.parseType()
	if err != nil {
		return identity.Subject{}, err
	}
	return identity.ParseSubject(t, strings.TrimSpace(s))
}

func identities() (identitystore.Store, error) {
	home, err := settings.Home()
	return identitystore.Store{Home: home}, err
}

// ownSubject returns the subject named, or else the user's only one: saved here or,
// failing that, in DMP's config.
func (r *identityRun) ownSubject(args []string) (identity.Subject, error) {
	if len(args) > 0 {
		return r.parseSubject(args[0])
	}
	store, err := identities()
	if err != nil {
		return identity.Subject{}, err
	}
	saved, err := r.subjectsOfType(store)
	switch {
	case err != nil:
		return identity.Subject{}, err
	case len(saved) == 1 && !r.dmp.asked():
		return saved[0], nil
	case len(saved) == 1 && r.typeFlag.Changed && saved[0].Type() != identity.User:
		return saved[0], nil
	case len(saved) == 0 || r.dmp.asked():
		if t, _ := r.parseType(); t != identity.User { // DMP's config is about a user
			break
		}
		config, err := identitystore.ReadConfig(r.dmp.configHome)
		if err != nil {
			return identity.Subject{}, err
		}
		if config != nil {
			r.dmp.chosen = true
			return config.Subject()
		}
		if len(saved) == 1 {
			return saved[0], nil
		}
	}
	return identity.Subject{}, app.Usage("name the subject, such as alice@example.com")
}

// edit runs change on the subject's saved identity, under its lock.
func (r *identityRun) edit(cmd *cobra.Command, subject identity.Subject, change func(*ownIdentity) error) error {
	if r.Settings.Unread != nil {
		return r.Settings.Unread
	}
	store, err := identities()
	if err != nil {
		return err
	}
	return store.Edit(cmd.Context(), subject, func(id *identitystore.Identity, save func() error) error {
		own := &ownIdentity{identityRun: r, Identity: id, save: save, home: store}
		if err := own.readConfig(); err != nil {
			return err
		}
		if err := own.chooseDestination(cmd); err != nil {
			return err
		}
		return change(own)
	})
}

// editOwn makes the body of a command that edits the identity that its argument names.
func (r *identityRun) editOwn(change func(*cobra.Command, *ownIdentity, *identityResult) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		out := new(identityResult)
		r.Started, r.Body = true, out
		if err := r.begin(); err != nil {
			return err
		}
		subject, err := r.ownSubject(args)
		if err != nil {
			return err
		}
		return r.edit(cmd, subject, func(own *ownIdentity) error { return change(cmd, own, out) })
	}
}

// An ownIdentity is an identity of the user's, while a command edits it.
type ownIdentity struct {
	*identityRun
	*identitystore.Identity
	save func() error
	home identitystore.Store

	// Each passphrase is read once, since it may come from a pipe or a prompt.
	currentSecret, newSecret []byte

	config    *identitystore.Config // DMP's, or nil
	publisher dns.Publisher         // nil if the records are to be printed
}

func (o *ownIdentity) mustExist() error {
	if o.Key != nil {
		return nil
	}
	return fault.New(fault.Usage, "unknown-identity", "you have no %s identity %s", o.Subject.Type(), o.Subject).
		WithHint("check --type, or start one with: %s", o.command("init"))
}

// command returns a command about this identity, for a hint.
func (o *ownIdentity) command(verb string, flags ...string) string {
	return identitystore.Command(verb, o.Subject, flags...)
}

// parseIdentityReason also takes the words of keyturn's other commands.
func parseIdentityReason(s string) (identity.Reason, error) {
	switch s = strings.ToLower(strings.TrimSpace(s)); s {
	case "compromised":
		return identity.Compromise, nil
	case "lost":
		return identity.LostKey, nil
	case "retired":
		return identity.Routine, nil
	}
	return identity.ParseReason(s)
}

// agreed asks on a terminal, unless --yes has answered.
func (a *Group) agreed(yes bool, question string) error {
	if yes || !app.Interactive() || a.Confirm(question) {
		return nil
	}
	return fault.New(fault.Usage, "declined", "nothing was changed")
}
