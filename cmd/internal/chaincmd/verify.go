package chaincmd

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/ledger"
)

const emergencyCommand = "keyturn chain rotate LEDGER --key OLD --to NEW --emergency --incident ID"

// A ChainVerifyResult is the JSON result of verifying a ledger.
type ChainVerifyResult struct {
	Integrity     string         `json:"integrity"` // "ok" or "failed"
	Entries       int64          `json:"entries"`
	FailingAt     *int64         `json:"first_failing_sequence"`
	FailingIndex  *int64         `json:"first_failing_index"`
	FirstSequence int64          `json:"first_sequence"`
	LastSequence  int64          `json:"last_sequence"`
	LastDigest    ledger.Digest  `json:"last_digest,omitzero"`
	Keys          []ledger.Reign `json:"keys"`
	Window        *ledger.Window `json:"tamper_window,omitzero"`

	Stretches []ledger.Stretch `json:"stretches,omitempty"` // with --pin

	RetiredKeys []ledger.RetiredKey `json:"retired_keys,omitempty"`

	// With --state.
	Checked     *int64 `json:"checked,omitzero"` // the entries that were verified in this run
	Earlier     *int64 `json:"earlier,omitzero"` // those that were not read again
	StartedOver string `json:"started_over,omitzero"`
}

type verifyFlags struct {
	pins             PinFlags
	from             int64
	to               int64
	head             string
	compromisedSince string
	state            string
	full             bool
}

func (a *Group) verifyCommand() *cobra.Command {
	var f verifyFlags
	cmd := &cobra.Command{
		Use:   "verify LEDGER (--pin PIN --ledger NAME | --trust FILE | --ed25519-pub HEX)",
		Short: "Verify a ledger, through its key rotations",
		Long: `Verify checks every entry's link, payload and signature. The genesis key is enough to follow
planned rotations; a key that took over in an emergency must be in --trust too.

With --pin, the keys and their revocations come from the key history. The result then says which
entries are sealed, which only signed, and which suspect. A suspect entry is a failure.

A chain whose tail was cut off still verifies, unless that tail is sealed or you give a --head that you kept.

With --state, verify remembers in a file how far it came, and next time goes on from there. It then also fails
if the ledger was cut or rewritten since. It does not read the earlier entries again, unless you give --full.`,
		Example: "  keyturn chain verify audit.jsonl --pin acme --ledger audit\n" +
			"  keyturn chain verify audit.jsonl --trust trust.jwks\n" +
			"  keyturn chain verify audit.jsonl --trust trust.jwks --head head.json --compromised-since 2026-11-02",
		Args: cobra.ExactArgs(1),
	}
	cmd.RunE = app.Handle(a.App, func(ctx context.Context, args []string, out *ChainVerifyResult) error {
		out.Integrity = "failed"
		if f.state == "" && cmd.Flags().Changed("state") { // an unset variable must not turn the check off
			return core.Usage("--state needs a file's path, and it is empty")
		}
		return a.runVerify(ctx, args[0], f, out)
	})
	f.pins.addWithHistory(cmd)
	flags := cmd.Flags()
	flags.BoolVar(&f.pins.Strict, "strict", false,
		"also fail on no entries, unsigned members, a torn line, a compromised key or an unusable revocation list")
	flags.Int64Var(&f.from, "from-sequence", 0, "start at sequence `N`, taking its link on trust")
	flags.Int64Var(&f.to, "to-sequence", 0, "stop after sequence `N`")
	flags.StringVar(&f.head, "head", "", "require the entries that the signed tree head in `FILE` covers")
	flags.StringVar(&f.compromisedSince, "compromised-since", "", "report the tamper window of a key stolen at `TIME`")
	flags.StringVar(&f.state, "state", "", "go on from where the last run with this `FILE` ended, and update the file")
	flags.BoolVar(&f.full, "full", false, "with --state, read the earlier entries again too")
	return cmd
}

func (a *Group) runVerify(ctx context.Context, address string, f verifyFlags, out *ChainVerifyResult) error {
	pins, err := a.readPinsNear(f.pins, address)
	if err != nil {
		return err
	}
	opts := ledger.VerifyOptions{From: f.from, To: f.to, Trust: pins.Store, History: pins.history, Ledger: pins.ledger}
	opts.StateFile = f.state
	opts.Reread = f.full
	if f.pins.Strict {
		opts.Strictness = ledger.Strict
	}
	if f.head != "" {
		opts.Head, err = readHead(f.head)
		if err != nil {
			return err
		}
	}
	opts.CompromisedSince, err = core.ParseTimeFlag("compromised-since", f.compromisedSince)
	if err != nil {
		return err
	}
	c, err := OpenChain(ctx, address)
	if err != nil {
		return err
	}
	defer c.Close()
	result, err := ledger.Verify(ctx, c.Store, pins.keys, opts)
	err = a.ShowChain(c, result, err, opts.Head, out)
	if f.state != "" {
		a.showProgress(result, out)
	}
	return err
}

// showProgress says which entries a verification with a state file has read.
func (a *Group) showProgress(r ledger.Result, out *ChainVerifyResult) {
	out.Checked = &r.Checked
	out.Earlier = &r.Earlier
	out.StartedOver = r.StartedOver
	switch {
	case !r.OK:
	case r.Earlier > 0:
		a.Say("%schecked %s; the earlier %s not read again (--full reads all)",
			core.Indent, newEntries(r.Checked), entriesWere(r.Earlier))
	case r.StartedOver != "":
		a.Say("%sstarted over and checked every entry, since %s", core.Indent, r.StartedOver)
	default:
		a.Say("%schecked every entry; the next run with this state file goes on from here", core.Indent)
	}
}

func newEntries(n int64) string {
	if n == 1 {
		return "1 new entry"
	}
	return fmt.Sprintf("%d new entries", n)
}

func entriesWere(n int64) string {
	if n == 1 {
		return "entry was"
	}
	return entries(n) + " were"
}

// ShowChain prints what [ledger.Verify] returned for c, fills in out, and returns the
// command's error. The head is the one that c was verified against, or nil.
func (a *Group) ShowChain(c Chain, r ledger.Result, err error, head *ledger.Head, out *ChainVerifyResult) error {
	*out = ChainVerifyResult{
		Integrity:     "failed",
		Entries:       r.Entries,
		FailingAt:     r.FailingSequence,
		FailingIndex:  r.FailingIndex,
		FirstSequence: r.FirstSequence,
		LastSequence:  r.LastSequence,
		LastDigest:    r.LastDigest,
		Keys:          r.Reigns,
		Window:        r.Window,
		Stretches:     r.Stretches,
	}
	a.showWarnings(r)
	if err != nil {
		return a.showFailure(r, err)
	}
	out.Integrity = "ok"
	if r.Entries == 0 {
		a.warnIfEmpty(c, r)
		a.Result(core.OKLabel, "%s: it has no entries", c.name)
		return nil
	}
	a.Result(core.OKLabel, "%s: %s intact, sequences %d to %d", c.name, entries(r.Entries), r.FirstSequence, r.LastSequence)
	a.Say("%slast digest %s", core.Indent, r.LastDigest)
	if head != nil {
		a.Say("%sit begins with the %s of the head", core.Indent, entries(head.TreeSize))
	}
	if len(r.Reigns) > 1 || a.Verbose > 0 {
		for _, reign := range r.Reigns {
			a.Say("%s%s", core.Indent, reign.Describe())
		}
	}
	out.RetiredKeys = a.showKeyLifetimes(c, r)
	a.showStretches(r)
	a.showWindow(r.Window)
	return nil
}

// showStretches says which entries are sealed, which only signed, and which suspect.
// Suspect ones are shown even with --quiet.
func (a *Group) showStretches(r ledger.Result) {
	for _, s := range r.Stretches {
		if s.State == ledger.Suspect && a.Quiet {
			a.Tell(core.Plain, "%s%s", core.Indent, s.Describe())
		} else {
			a.Say("%s%s", core.Indent, s.Describe())
		}
	}
}

// showWarnings prints a result's warnings. Those about a key, a lost tail or an unsaved failure
// are shown even with --quiet.
func (a *Group) showWarnings(r ledger.Result) {
	for _, w := range r.Warnings {
		switch w.Code {
		case "key-compromised", "key-not-current", "wrong-purpose", "ledger-replaced", "write-failed":
			a.Alert(w)
		default:
			a.Warn(w)
		}
	}
}

func (a *Group) warnIfEmpty(c Chain, r ledger.Result) {
	if r.Entries == 0 {
		a.Alert(fault.New(fault.Verification, "empty-chain", "it has no entries, so no entry's signature was checked").
			At(c.name, 0).WithHint("if it should have some, the file was emptied or its download failed"))
	}
}

// showFailure prints why a chain does not verify. Any other kind of error is left for the caller.
func (a *Group) showFailure(r ledger.Result, err error) error {
	failure := fault.From(err, fault.Malformed, "unreadable")
	if failure.Kind != fault.Verification {
		return failure
	}
	a.TellFault(core.FailLabel, failure)
	if r.FailingSequence != nil {
		a.Tell(core.Plain, "%sfirst failing sequence: %d", core.Indent, *r.FailingSequence)
	}
	a.showStretches(r)
	a.showWindow(r.Window)
	return a.Shown([]*fault.Error{failure})
}

// showWindow prints the tamper window, unless w is nil.
func (a *Group) showWindow(w *ledger.Window) {
	if w == nil {
		return
	}
	if w.From == 0 {
		a.Say("Tamper window: none of the verified entries.")
	} else {
		a.Say("Tamper window: sequences %d to %d are suspect, whatever dates they bear, since a thief can backdate.",
			w.From, w.To)
	}
	if w.ClaimedFrom != 0 {
		a.Say("The first that is dated after the theft is %d. "+
			"Only a --head that you have kept since before the theft can narrow the window.", w.ClaimedFrom)
	}
	if w.Open {
		a.Say("The window is open, so any later entries are suspect too. "+
			"Unless they hold an emergency rotation, run: %s", emergencyCommand)
	} else {
		a.Say("It ends at the last emergency rotation. "+
			"If the stolen key is that one or a later one, first run: %s", emergencyCommand)
	}
}

// entries returns a count with its noun.
func entries(n int64) string {
	if n == 1 {
		return "1 entry"
	}
	return fmt.Sprintf("%d entries", n)
}
