package identitycmd

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/key"
)

type resolveFlags struct {
	lookup  lookupFlags
	pin     string
	maxHops int
}

type resolveResult struct {
	Outcome *identity.Outcome `json:"outcome"`
	Key     *string           `json:"key"`
	Path    []hopResult       `json:"path"`
	Skipped int               `json:"skipped"`
	Foreign int               `json:"foreign"`
}

type hopResult struct {
	From       string    `json:"from"`
	To         string    `json:"to"`
	Seq        uint64    `json:"seq,string"`
	Expires    time.Time `json:"expires"`
	Remembered bool      `json:"remembered"`
}

func (r *identityRun) resolveCommand() *cobra.Command {
	var f resolveFlags
	cmd := &cobra.Command{
		Use:   "resolve SUBJECT --pin HEX",
		Short: "Follow a pinned key to its successor",
		Long: `Resolve exits 0 if the outcome is current or rotated, and 5 if it is revoked, fork, seq_regression,
cycle or too_many_hops. If a lookup fails there is no outcome, and it exits 3.`,
		Example: `  keyturn identity resolve alice@example.com --experimental --pin HEX
  keyturn identity resolve example.com --experimental --type bootstrap --pin HEX --records saved.txt`,
		Args: cobra.ExactArgs(1),
	}
	cmd.RunE = app.Handle(r.App, func(ctx context.Context, args []string, out *resolveResult) error {
		return r.resolve(ctx, args[0], f, out)
	})
	cmd.Flags().StringVar(&f.pin, "pin", "", "the Ed25519 key that you trust, in `HEX`")
	cmd.Flags().IntVar(&f.maxHops, "max-hops", identity.DefaultMaxHops,
		"follow at most `N` hops that no earlier walk has followed")
	f.lookup.add(cmd)
	return cmd
}

func (r *identityRun) resolve(ctx context.Context, name string, f resolveFlags, out *resolveResult) error {
	if err := r.checkSharedFlags(); err != nil {
		return err
	}
	subject, err := r.parseSubject(name)
	if err != nil {
		return err
	}
	pin, err := identity.ParseKey(f.pin)
	if err != nil {
		return core.Usage("--pin: %v", err).WithHint("give the key that the subject's keyturn identity init printed")
	}
	if f.maxHops < 1 {
		return core.Usage("--max-hops is at least 1")
	}
	values, err := r.rotationValues(ctx, f.lookup, subject)
	if err != nil {
		return err
	}
	walk := identity.Walk
	if !f.lookup.noMemory {
		walk = memories().Walk
	}
	result, err := walk(subject, pin, values.Texts, identity.WalkOptions{MaxHops: f.maxHops, Now: time.Now()})
	if err != nil {
		return err
	}
	*out = newResolveResult(result)
	r.printWalk(subject, pin, result)
	r.alertAll(result.Warnings)
	return r.Shown(fault.All(result.Err()))
}

func newResolveResult(result identity.Result) resolveResult {
	out := resolveResult{Outcome: &result.Outcome, Skipped: result.Skipped, Foreign: result.Foreign}
	if result.Err() == nil {
		out.Key = new(identity.FormatKey(result.Key))
	}
	for _, hop := range result.Path {
		out.Path = append(out.Path, hopResult{
			From:       identity.FormatKey(hop.Old),
			To:         identity.FormatKey(hop.New),
			Seq:        hop.Seq,
			Expires:    hop.Expires,
			Remembered: hop.Remembered,
		})
	}
	return out
}

// printWalk prints the outcome and the path to it. The lines of a failure all go where
// failures go.
func (r *identityRun) printWalk(subject identity.Subject, pin *key.PublicKey, result identity.Result) {
	failed := result.Err() != nil
	printDetail := func(format string, args ...any) {
		if failed {
			r.Tell(core.Plain, core.Indent+format, args...)
		} else {
			r.Say(core.Indent+format, args...)
		}
	}

	if failed {
		r.Tell(core.FailLabel, "%s: %s: %s", subject, result.Outcome, result.Reason)
	} else {
		r.Result(core.OKLabel, "%s: %s, key %s", subject, result.Outcome, identity.FormatKey(result.Key))
	}
	printDetail("pin    %s", identity.FormatKey(pin))
	for i, hop := range result.Path {
		note := "until " + app.Date(hop.Expires)
		if hop.Remembered {
			note = "from memory"
		}
		printDetail("hop %-2d %s (%s)", i+1, identity.FormatKey(hop.New), note)
	}
	if result.Outcome == identity.Current {
		printDetail("no rotation or revocation of this key was found, which does not show that it is the subject's")
	}
	if result.Skipped+result.Foreign > 0 {
		printDetail("passed over %s, and %s of other subjects",
			app.Count(result.Skipped, "unusable value"), app.Count(result.Foreign, "record"))
	}
	if failed && result.Hint != "" {
		printDetail("hint: %s", result.Hint)
	}
}
