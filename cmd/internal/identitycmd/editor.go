package identitycmd

import (
	"context"

	"github.com/spf13/cobra"
	"golang.org/x/text/unicode/norm"

	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/owner"
	"github.com/keyturn/keyturn/internal/encoding/cmdline"
)

// An editor is a command at work on one of the user's own identities.
type editor struct {
	*identityRun
	id     *owner.Identity
	config *dmpConfig // nil unless DMP's config is in use

	// Each passphrase is read once, since it may come from a pipe or a prompt.
	cachedPassphrase    []byte
	cachedNewPassphrase []byte

	// derivedKeys holds the keys of each passphrase tried, since deriving them is slow.
	derivedKeys map[string]identity.Keys

	warnedOfConfig bool // of being behind DMP's config
}

// edit opens the subject's identity, sets it up as the flags say, and runs change.
func (r *identityRun) edit(cmd *cobra.Command, subject identity.Subject, change func(*editor) error) error {
	if r.Settings.Unread != nil {
		return r.Settings.Unread
	}
	home, err := settings.Home()
	if err != nil {
		return err
	}
	id, err := owner.Store{Home: home}.Open(cmd.Context(), subject)
	if err != nil {
		return err
	}
	defer id.Close()

	// A rotation is complete only once its records are printed and DMP's config is switched.
	id.FinishLater = true

	e := &editor{identityRun: r, id: id, derivedKeys: map[string]identity.Keys{}}
	if err := e.loadDMPConfig(); err != nil {
		return err
	}
	if err := e.applyDestinationFlags(cmd); err != nil {
		return err
	}
	e.warnIfSaltChanged()
	e.warnOfDecomposedName()
	return change(e)
}

// warnOfDecomposedName warns of a new user name that contacts would type as other bytes.
func (e *editor) warnOfDecomposedName() {
	if e.id.Key() != nil || norm.NFC.IsNormalString(e.id.Subject().User()) {
		return
	}
	e.Warn(fault.New(fault.Usage, "subject-form",
		"the user's name has decomposed accents, and DMP takes it for another than the same name as it is typed").
		WithHint("if no records are published yet, type the name again; otherwise contacts need these very bytes"))
}

// editNamedIdentity returns the body of a command that edits the identity that its
// argument names.
func (r *identityRun) editNamedIdentity(
	change func(context.Context, *editor, *identityResult) error,
) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		out := new(identityResult)
		r.Started = true
		r.Body = out
		if err := r.checkSharedFlags(); err != nil {
			return err
		}
		subject, err := r.ownSubject(args)
		if err != nil {
			return err
		}
		return r.edit(cmd, subject, func(e *editor) error { return change(cmd.Context(), e, out) })
	}
}

// command returns a command about this identity, for a hint.
func (e *editor) command(verb string, flags ...string) string {
	subject := e.id.Subject()
	return cmdline.Identity(verb, subject.Type().String(), subject.String(), flags...)
}
