package chaincmd

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/ledger"
)

type ChainVerifyResult struct {
	Integrity     string         `json:"integrity"`
	Entries       int64          `json:"entries"`
	FailingAt     *int64         `json:"first_failing_sequence"`
	FailingIndex  *int64         `json:"first_failing_index"`
	FirstSequence int64          `json:"first_sequence"`
	LastSequence  int64          `json:"last_sequence"`
	LastDigest    ledger.Digest  `json:"last_digest,omitzero"`
	Keys          []ledger.Reign `json:"keys"`
	Window        *ledger.Window `json:"tamper_window,omitzero"`
}

func (a *Group) chainVerifyCommand() *cobra.Command {
	var f PinFlags
	var strict bool
	var opts ledger.VerifyOptions
	var head, since string
	cmd := &cobra.Command{
		Use:   "verify LEDGER (--trust FILE | --ed25519-pub HEX)",
		Short: "Verify a ledger, through its key rotations",
		Long: `Verify checks every entry's link, payload and signature. The genesis key is enough to follow
planned rotations; a key that took over in an emergency must be in --trust too.

A chain whose tail was cut off still verifies, unless you give a --head that you kept.`,
		Example: "  keyturn chain verify audit.jsonl --trust trust.jwks\n  keyturn chain verify audit.jsonl --trust trust.jwks --head head.json --compromised-since 2026-11-02",
		Args:    cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *ChainVerifyResult) error {
			out.Integrity = "failed"
			pins, err := a.ReadPins(f)
			if err == nil && head != "" {
				opts.Head, err = app.ParseFile(head, ledger.MaxHeadSize, ledger.ParseHead)
			}
			if err != nil {
				return err
			}
			if opts.CompromisedSince, err = app.ParseTimeFlag("compromised-since", since); err != nil {
				return err
			}
			opts.Trust = pins.Store
			if strict {
				opts.Strictness = ledger.Strict
			}
			c, err := OpenChain(ctx, args[0])
			if err != nil {
				return err
			}
			defer c.Close()
			r, err := ledger.Verify(ctx, c, pins.keys, opts)
			return a.ShowChain(c, r, err, opts.Head, out)
		}),
	}
	f.add(cmd)
	cmd.Flags().BoolVar(&strict, "strict", false, "also fail on no entries, unsigned members, a torn line, or entries by a compromised key")
	cmd.Flags().Int64Var(&opts.From, "from-sequence", 0, "start at sequence `N`, taking its link on trust")
	cmd.Flags().Int64Var(&opts.To, "to-sequence", 0, "stop after sequence `N`")
	cmd.Flags().StringVar(&head, "head", "", "require the entries that the signed tree head in `FILE` covers")
	cmd.Flags().StringVar(&since, "compromised-since", "", "report the tamper window of a key stolen at `TIME`")
	return cmd
}

func (a *Group) ShowChain(c chain, r ledger.Result, err error, head *ledger.Head, out *ChainVerifyResult) error {
	*out = ChainVerifyResult{"failed", r.Entries, r.FailingSequence, r.FailingIndex, r.FirstSequence, r.LastSequence, r.LastDigest, r.Reigns, r.Window}
	a.showChainWarnings(r)
	if err != nil {
		return a.chainFailure(r, err)
	}
	out.Integrity = "ok"
	if r.Entries == 0 {
		a.warnIfEmpty(c, r)
		a.Result(app.OKLabel, "%s: it has no entries", c.name)
		return nil
	}
	a.Result(app.OKLabel, "%s: %s intact, sequences %d to %d", c.name, entries(r.Entries), r.FirstSequence, r.LastSequence)
	a.Say("%slast digest %s", app.Indent, r.LastDigest)
	if head != nil {
		a.Say("%sit begins with the %s of the head", app.Indent, entries(head.TreeSize))
	}
	if len(r.Reigns) > 1 || a.Verbose > 0 {
		for _, reign := range r.Reigns {
			a.Say("%s%s", app.Indent, describeReign(reign))
		}
	}
	a.showWindow(r.Window)
	return nil
}

// showChainWarnings lets --quiet hide no warning about a key.
func (a *Group) showChainWarnings(r ledger.Result) {
	for _, w := range r.Warnings {
		switch w.Code {
		case "key-compromised", "key-not-current", "wrong-purpose":
			a.Alert(w)
		default:
			a.Warn(w)
		}
	}
}

func (a *Group) warnIfEmpty(c chain, r ledger.Result) {
	if r.Entries == 0 {
		a.Alert(fault.New(fault.Verification, "empty-chain", "it has no entries, so no entry's signature was checked").
			At(c.name, 0).WithHint("if it should have some, the file was emptied or its download failed"))
	}
}

// chainFailure prints why a chain does not verify.
func (a *Group) chainFailure(r ledger.Result, err error) error {
	e := fault.From(err, fault.Malformed, "unreadable")
	if e.Kind != fault.Verification {
		return e
	}
	a.TellFault(app.FailLabel, e)
	if r.FailingSequence != nil {
		a.Tell(app.Plain, "%sfirst failing sequence: %d", app.Indent, *r.FailingSequence)
	}
	a.showWindow(r.Window)
	return a.Shown([]*fault.Error{e})
}

func entries(n int64) string {
	if n == 1 {
		return "1 entry"
	}
	return fmt.Sprintf("%d entries", n)
}

func describeReign(r ledger.Reign) string {
	name := r.Key.ID
	if name == "" {
		name = r.Key.Public.ID()
	}
	if r.IncidentID != "" {
		r.Began += ", incident " + r.IncidentID
	}
	if r.From == 0 {
		return fmt.Sprintf("%s (%s) has signed nothing yet", name, r.Began)
	}
	return fmt.Sprintf("%s (%s) signed %d to %d", name, r.Began, r.From, r.To)
}

func (a *Group) showWindow(w *ledger.Window) {
	switch {
	case w == nil:
		return
	case w.From == 0:
		a.Say("Tamper window: none of the verified entries.")
	default:
		a.Say("Tamper window: sequences %d to %d are suspect, whatever dates they bear, since a thief can backdate.", w.From, w.To)
	}
	if w.ClaimedFrom != 0 {
		a.Say("The first that is dated after the theft is %d. Only a --head that you have kept since before the theft can narrow the window.", w.ClaimedFrom)
	}
	const emergency = "keyturn chain rotate LEDGER --key OLD --to NEW --emergency --incident ID"
	if w.Open {
		a.Say("The window is open, so any later entries are suspect too. Unless they hold an emergency rotation, run: %s", emergency)
	} else {
		a.Say("It ends at the last emergency rotation. If the stolen key is that one or a later one, first run: %s", emergency)
	}
}
