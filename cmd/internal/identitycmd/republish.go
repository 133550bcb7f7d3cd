package identitycmd

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
)

type republishResult struct {
	Identities []identityResult `json:"identities"`
}

func (r *identityRun) republishCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "republish [SUBJECT]",
		Short: "Send the saved records again",
		Long: `Republish sends the saved records of one identity, or of all. It signs nothing, needs no key, and
can be repeated. It warns of hops that expire within 30 days, even with --quiet, which suits cron.`,
		Example: "  keyturn identity republish --experimental --quiet",
		Args:    cobra.MaximumNArgs(1),
	}
	cmd.RunE = app.Handle(r.App, func(ctx context.Context, args []string, out *republishResult) error {
		if err := r.checkSharedFlags(); err != nil {
			return err
		}
		// One identity's failure does not hold up the others.
		subjects, failures := r.subjectsToRepublish(args)
		for _, subject := range subjects {
			err := r.edit(cmd, subject, func(e *editor) error { return e.republish(ctx, out) })
			failures = errors.Join(failures, err)
		}
		return failures
	})
	r.destination.add(cmd)
	return cmd
}

// subjectsToRepublish returns the subject named, or else all that can be read.
func (r *identityRun) subjectsToRepublish(args []string) ([]identity.Subject, error) {
	if len(args) > 0 {
		subject, err := r.parseSubject(args[0])
		if err != nil {
			return nil, err
		}
		return []identity.Subject{subject}, nil
	}
	subjects, err := r.savedSubjects()
	if err == nil && len(subjects) == 0 {
		return nil, fault.New(fault.Usage, "unknown-identity", "you have no such identity").
			WithHint("start one with: keyturn identity init USER@HOST --experimental")
	}
	if len(subjects) > 1 && r.destination.changesSettings() {
		return nil, core.Usage("a destination is remembered, so name the one subject that it is for")
	}
	return subjects, err
}

func (e *editor) republish(ctx context.Context, out *republishResult) error {
	if err := e.id.CheckExists(); err != nil {
		return err
	}
	e.catchUpIfPossible(ctx)
	var shown identityResult
	result, err := e.id.Republish(ctx)
	var notRetired error
	if err == nil {
		notRetired = e.retireUnfinished(ctx)
	}
	err = e.showAndFinish(result, err, &shown)
	out.Identities = append(out.Identities, shown)
	return errors.Join(err, notRetired)
}

// retireUnfinished retires the key that an unfinished rotation has revoked. The rotation
// is finished even if that fails, or a backend that is gone would block every later one.
func (e *editor) retireUnfinished(ctx context.Context) error {
	previous := e.id.Previous()
	if !e.id.Unfinished() || previous == nil || !e.id.Revoked(previous) {
		return nil
	}
	if err := e.Retire(ctx, previous.Fingerprint().String()); err != nil {
		return fault.From(err, fault.Signing, "").
			WithHint("unless the key is gone, raise its min_encryption_version by hand")
	}
	return nil
}
