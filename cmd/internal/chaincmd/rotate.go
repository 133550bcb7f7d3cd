package chaincmd

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/ledger"
)

type rotateFlags struct {
	pins      PinFlags
	key       string // the old key, or with complete the new one
	next      string
	announce  bool
	complete  bool
	kid       string
	emergency bool
	incident  string
	reason    string
	actor     string
}

type rotateResult struct {
	Key      string           `json:"key"`
	Sequence int64            `json:"sequence,omitzero"`
	Entries  []ledger.Receipt `json:"entries"`

	Open        bool      `json:"open"` // the new key has yet to complete the rotation
	OldKeyID    string    `json:"old_key_id,omitzero"`
	NewKeyID    string    `json:"new_key_id,omitzero"`
	RetiredAt   time.Time `json:"retired_at,omitzero"`
	RetainUntil time.Time `json:"retain_until,omitzero"`
}

func (a *Group) rotateCommand() *cobra.Command {
	var f rotateFlags
	cmd := &cobra.Command{
		Use:   "rotate LEDGER (--key OLD --to NEW [--announce] | --key NEW --complete)",
		Short: "Hand a ledger to a new key",
		Long: `A planned rotation verifies the chain, then has the old key announce the new one, and the new one
confirm. Verifiers follow it from the genesis key. It verifies under your own keys unless --trust
or --pin is given.

If the keys are on different machines, take the two steps apart. --announce needs only the new
public key, and retires the old key at once. --complete needs only the new key.

In an emergency the old key signs nothing, so verifiers must add the new key to what they trust.
If any of these is cut off, run the same command again.`,
		Example: "  keyturn chain rotate audit.jsonl --key audit --to audit-2\n" +
			"  keyturn chain rotate audit.jsonl --key audit --to audit-2.jwks --announce\n" +
			"  keyturn chain rotate audit.jsonl --key audit-2 --complete --trust trust.jwks\n" +
			"  keyturn chain rotate audit.jsonl --key audit-2 --to audit-3 --emergency --incident INC-7",
		Args: cobra.ExactArgs(1),
		RunE: onChain(a, func(ctx context.Context, c Chain, out *rotateResult) error {
			return a.runRotate(ctx, c, f, out)
		}),
	}
	f.pins.addWithHistory(cmd)
	flags := cmd.Flags()
	flags.StringVarP(&f.key, "key", "k", "",
		"the `OLD` key, or with --complete the new; in an emergency it is not unlocked, and may be a kid of --trust")
	flags.StringVar(&f.next, "to", "",
		"the `NEW` key, of the same algorithm; with --announce also a public key, in hex or in a file")
	flags.BoolVar(&f.announce, "announce", false, "take only the first step, in which the old key announces the new")
	flags.BoolVar(&f.complete, "complete", false, "take only the second step, in which the new key confirms")
	flags.StringVar(&f.kid, "kid", "", "with --announce, the `KID` that the new key's entries will bear")
	flags.BoolVar(&f.emergency, "emergency", false, "the old key is stolen or lost")
	flags.StringVar(&f.incident, "incident", "", "the incident's `ID`, to record with an emergency")
	flags.StringVar(&f.reason, "reason", "", "the `REASON` to record")
	flags.StringVar(&f.actor, "actor", "", "the `ACTOR` to record")
	return cmd
}

func (f *rotateFlags) check() error {
	switch {
	case f.announce && f.complete:
		return core.Usage("--announce and --complete are separate steps").WithHint("leave out both to take them at once")
	case f.emergency && (f.announce || f.complete):
		return core.Usage("an emergency rotation is one step, which the new key takes alone").
			WithHint("leave out --announce and --complete")
	case f.emergency != (f.incident != ""):
		return core.Usage("--emergency and --incident ID go together")
	case f.kid != "" && !f.announce:
		return core.Usage("--kid goes with --announce")
	case f.complete && (f.key == "" || f.next != "" || f.reason != ""):
		return core.Usage("name only the new key: --key NEW --complete").
			WithHint("the announcement already holds the old key and the reason")
	case !f.complete && (f.key == "" || f.next == ""):
		return core.Usage("name both keys: --key OLD --to NEW").
			WithHint("make the new one with: keyturn keys new NEW --after OLD")
	}
	return nil
}

func (f *rotateFlags) options(pins Pins) ledger.RotateOptions {
	return ledger.RotateOptions{
		Keys:    pins.keys,
		Trust:   pins.Store,
		History: pins.history,
		Ledger:  pins.ledger,
		Reason:  f.reason,
		Actor:   f.actor,
	}
}

func (a *Group) runRotate(ctx context.Context, c Chain, f rotateFlags, out *rotateResult) error {
	if err := f.check(); err != nil {
		return err
	}
	if err := c.refusePipe("a rotation is appended to the ledger"); err != nil {
		return err
	}
	if f.announce {
		return a.announceRotation(ctx, c, f, out)
	}
	if f.complete {
		return a.completeRotation(ctx, c, f, out)
	}
	next, err := a.Signer(ctx, f.next)
	if errors.Is(err, keystore.ErrNotFound) && !f.emergency {
		return fault.From(err, fault.Signing, "").WithHint(
			"your keys are shown by `keyturn keys list`; if you have only the new public key, add --announce")
	}
	if err != nil {
		return err
	}
	var compromised *key.PublicKey
	if f.emergency {
		compromised, out.Entries, err = a.emergencyRotation(ctx, c, next, f)
	} else {
		out.Entries, err = a.plannedRotation(ctx, c, next, f)
	}
	if err != nil {
		return err
	}
	a.describeRotation(ctx, c, next.Public(), out)
	a.showHandover(out)
	if !f.emergency {
		return nil
	}
	a.showAfterEmergency(c, f)
	return a.Retire(ctx, compromised.Fingerprint().String())
}

// describeRotation fills in out, whose entries are set, from the ledger as it is now.
func (a *Group) describeRotation(ctx context.Context, c Chain, next *key.PublicKey, out *rotateResult) {
	out.Key = next.ID()
	if len(out.Entries) > 0 {
		out.Sequence = out.Entries[len(out.Entries)-1].Sequence
	}
	rotation, err := ledger.LastRotation(ctx, c)
	if err != nil {
		a.Warn(fault.From(err, fault.Malformed, "unreadable").
			WithHint("the rotation is written; to see when the old key's retention ends, verify the ledger"))
	}
	if rotation == nil {
		return
	}
	out.Open = rotation.Open
	out.OldKeyID = rotation.OldKeyID
	out.NewKeyID = rotation.NewKeyID
	out.RetiredAt = rotation.RetiredAt
	out.RetainUntil = ledger.RetainUntil(rotation.RetiredAt)
}

func (a *Group) showHandover(out *rotateResult) {
	if len(out.Entries) == 0 {
		a.Say("The ledger has already been handed to %s.", out.Key)
	} else {
		a.Say("The ledger is handed to %s, at sequence %d. The old key can no longer append.", out.Key, out.Sequence)
	}
	a.showRetention(out)
}

func (a *Group) showRetention(out *rotateResult) {
	if !out.RetainUntil.IsZero() {
		a.Say("The old key's 90 days of retention end on %s. Keep its public key for as long as the ledger.",
			app.Date(out.RetainUntil))
	}
}

func (a *Group) plannedRotation(
	ctx context.Context, c Chain, next key.Signer, f rotateFlags,
) ([]ledger.Receipt, error) {
	pins, err := a.ownerPins(ctx, c, f.pins)
	if err != nil {
		return nil, err
	}
	w, _, err := a.attachedWriter(ctx, c, f.key)
	if err != nil {
		return nil, err
	}
	return w.Rotate(ctx, next, f.options(pins))
}

// emergencyRotation also returns the old key, which the flags may name by a kid.
func (a *Group) emergencyRotation(
	ctx context.Context, c Chain, next key.Signer, f rotateFlags,
) (old *key.PublicKey, entries []ledger.Receipt, err error) {
	var pins Pins
	if f.pins.given() {
		pins, err = a.readPinsNear(f.pins, c.name)
		if err != nil {
			return nil, nil, err
		}
	}
	old, err = a.compromisedKey(f, pins)
	if err != nil {
		return nil, nil, err
	}
	entries, err = ledger.Emergency(ctx, c.Store, old, next, ledger.EmergencyOptions{
		IncidentID: f.incident,
		Reason:     f.reason,
		Actor:      f.actor,
		Warn:       a.alert,
		Trust:      pins.Store,
		History:    pins.history,
		Ledger:     pins.ledger,
	})
	return old, entries, err
}

// compromisedKey finds the old key of an emergency among the user's keys or, since it
// may be lost, among the pins.
func (a *Group) compromisedKey(f rotateFlags, pins Pins) (*key.PublicKey, error) {
	old, err := a.LocalKey(nil, f.key)
	if err != nil {
		pinned := pins.find(f.key)
		if pinned == nil {
			return nil, err
		}
		// The user may hold it under another name, and it will then be retired.
		held, _ := a.HeldKeys() // retiring it reports a record that cannot be read
		old = held[pinned.Fingerprint().String()]
		old.Public = pinned
	}
	next, _ := a.LocalKey(nil, f.next) // a key that is not the user's precedes nothing
	if next.Precedes(old) {
		return nil, core.Usage("%s is an earlier version of %s, and would be retired with it", next.Name, old.Name).
			WithHint("make a later one: keyturn keys new NEW --after %s", text.ShellWord(old.Name))
	}
	return old.Public, nil
}

func (a *Group) showAfterEmergency(c Chain, f rotateFlags) {
	if f.pins.ledger != "" {
		a.Say("Unless it is registered already, run: keyturn keys add %s --use ledger:%s", text.ShellWord(f.next), f.pins.ledger)
		a.Say("Then review the suspect entries: keyturn chain seal %s --ledger %s --dry-run",
			text.ShellPath(c.name), f.pins.ledger)
		return
	}
	store := "trust.jwks"
	if path := f.pins.Trust; path != "" && path != "-" && !fsx.IsStream(path) {
		store = text.ShellPath(path)
	}
	a.Say("Verifiers must now pin it. Give them the key: keyturn keys export %s > emergency-key.jwks",
		text.ShellWord(f.next))
	a.Say("They add it after the keys that they have: keyturn trust add emergency-key.jwks --trust %s", store)
	a.Say("For verifiers who have a --pin, register it instead: keyturn keys add %s --use ledger:NAME",
		text.ShellWord(f.next))
	a.Say("To find the suspect entries: keyturn chain verify %s --trust %s --compromised-since TIME",
		text.ShellPath(c.name), store)
}
