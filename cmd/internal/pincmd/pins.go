// Package pincmd holds the pins commands.
package pincmd

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog/pins"
	"github.com/keyturn/keyturn/catalog/pins/fetch"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// A Group is this package's commands, within one run of the program.
type Group struct{ *app.App }

// New returns the commands for a run.
func New(a *app.App) *Group { return &Group{App: a} }

// pinsResult is the JSON of each of the commands.
type pinsResult struct {
	Pins []pinResult `json:"pins"`
}

type pinResult struct {
	pins.Pin
	Catalog string         `json:"catalog,omitzero"`
	Version int            `json:"version,omitzero"` // of the history that is kept
	Head    trust.Digest   `json:"head,omitzero"`
	Changes []trust.Change `json:"changes,omitempty"`
}

func newPinResult(p pins.Pin, history *trust.History) pinResult {
	head := history.Head()
	return pinResult{Pin: p, Catalog: history.Policy().Name(), Version: head.Version, Head: head.Digest}
}

// PinsCommand returns "keyturn pins" with its subcommands.
func (a *Group) PinsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pins",
		Short: "Keep publishers' pins by name, with their key histories",
		Long: `A named pin holds a publisher's pin, the newest key history seen, and where to refresh that from.
With it, --pin NAME needs only a download and its .ktsig. Only add and update use the network.`,
		Example: `  keyturn pins add acme sha256:... --from https://example.com/ATOMS.history.jsonl
  keyturn verify app.tgz --pin acme
  keyturn pins update`,
	}
	return app.Parent(cmd, a.addCommand(), a.updateCommand(), a.listCommand(), a.removeCommand())
}

func addTimeoutFlag(cmd *cobra.Command, timeout *time.Duration) {
	cmd.Flags().DurationVar(timeout, "timeout", fetch.DefaultTimeout, "the `DURATION` that a download may take")
}

func fetcher(timeout time.Duration) pins.Fetcher {
	return func(ctx context.Context, url string) ([]byte, error) {
		if timeout <= 0 {
			return nil, core.Usage("--timeout must be more than zero")
		}
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		return fetch.History(ctx, url)
	}
}

func (a *Group) addCommand() *cobra.Command {
	var from string
	var timeout time.Duration
	cmd := &cobra.Command{
		Use:   "add NAME DIGEST --from FILE_OR_URL",
		Short: "Fetch a key history, check it against a pin, and keep both under a name",
		Long: `Get the DIGEST from the publisher, by another channel than the history. It may be that of any record.
To change a pin's source, or move it to a later record, add it again.`,
		Example: "  keyturn pins add acme sha256:... --from https://example.com/ATOMS.history.jsonl",
		Args:    cobra.ExactArgs(2),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *pinsResult) error {
			return a.add(ctx, args[0], args[1], from, fetcher(timeout), out)
		}),
	}
	cmd.Flags().StringVar(&from, "from", "", "the `FILE_OR_URL` of the key history, now and for each update")
	addTimeoutFlag(cmd, &timeout)
	return cmd
}

func (a *Group) add(ctx context.Context, name, pin, from string, fetch pins.Fetcher, out *pinsResult) error {
	digest, err := trust.ParseDigest(pin)
	if err != nil {
		return fault.From(err, fault.Usage, "bad-digest").WithHint("the form is: keyturn pins add NAME DIGEST --from URL")
	}
	if from == "" {
		return core.Usage("say where the key history is, with --from FILE_OR_URL")
	}
	store, err := core.PinStore()
	if err != nil {
		return err
	}
	refresh, err := store.Add(ctx, name, digest, from, fetch)
	if err != nil {
		return err
	}
	a.showRefresh(refresh, out)
	a.Say("Next: keyturn verify FILE --pin %s", refresh.Pin.Name)
	return nil
}

func (a *Group) updateCommand() *cobra.Command {
	var timeout time.Duration
	cmd := &cobra.Command{
		Use:     "update [NAME...]",
		Short:   "Fetch the key histories anew, and say what has changed",
		Long:    "A history is verified before it is stored. One that is older than yours, or a fork of it, is refused.",
		Example: "  keyturn pins update\n  keyturn pins update acme",
		RunE: app.Handle(a.App, func(ctx context.Context, names []string, out *pinsResult) error {
			return a.update(ctx, names, fetcher(timeout), out)
		}),
	}
	addTimeoutFlag(cmd, &timeout)
	return cmd
}

// update carries on past a pin that fails, since another may bring a revocation.
func (a *Group) update(ctx context.Context, names []string, fetch pins.Fetcher, out *pinsResult) error {
	store, err := core.PinStore()
	if err != nil {
		return err
	}
	var errs []error
	if len(names) == 0 {
		all, unreadable := store.List()
		errs = append(errs, unreadable)
		for _, p := range all {
			names = append(names, p.Name)
		}
		if len(all) == 0 && unreadable == nil {
			a.sayThereAreNone()
		}
	}
	for _, name := range names {
		refresh, err := store.Update(ctx, name, fetch)
		if err != nil {
			errs = append(errs, err)
			continue
		}
		a.showRefresh(refresh, out)
	}
	return errors.Join(errs...)
}

func (a *Group) sayThereAreNone() {
	a.Say("You have no named pins. Add one with: keyturn pins add NAME DIGEST --from URL")
}

func (a *Group) showRefresh(refresh pins.Refresh, out *pinsResult) {
	result := newPinResult(refresh.Pin, refresh.History)
	result.Changes = refresh.Changes
	out.Pins = append(out.Pins, result)
	switch refresh.Before {
	case 0:
		a.Say("%s: kept the key history of the catalog %s, at record %d.", result.Name, result.Catalog, result.Version)
	case result.Version:
		a.Say("%s: up to date, at record %d.", result.Name, result.Version)
	default:
		a.Say("%s: from record %d to record %d.", result.Name, refresh.Before, result.Version)
	}
	for _, change := range refresh.Changes {
		a.Say("  %s", change.Text)
	}
	if err := refresh.History.CheckFresh(core.Now()); err != nil {
		a.Alert(fault.From(err, fault.Verification, "history-expired").At(result.From, 0).
			WithHint("nothing verifies under %s until its publisher renews it", result.Name))
	}
}

func (a *Group) listCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "list",
		Short:   "Show your named pins",
		Example: "  keyturn pins list",
		Args:    cobra.NoArgs,
		RunE:    app.Handle(a.App, func(_ context.Context, _ []string, out *pinsResult) error { return a.list(out) }),
	}
}

func (a *Group) list(out *pinsResult) error {
	store, err := core.PinStore()
	if err != nil {
		return err
	}
	all, unreadable := store.List()
	errs := []error{unreadable}
	rows := [][]string{{"NAME", "CATALOG", "RECORDS", "REFRESHED", "PIN", "FROM"}}
	for _, p := range all {
		history, err := store.History(p)
		if err != nil {
			errs = append(errs, err)
			continue
		}
		r := newPinResult(p, history)
		out.Pins = append(out.Pins, r)
		rows = append(rows, []string{r.Name, r.Catalog, strconv.Itoa(r.Version), app.Date(r.RefreshedAt), r.Digest.String(), r.From})
		a.WarnOfStalePin(p)
	}
	if len(out.Pins) > 0 {
		a.Table(rows)
	} else if len(all) == 0 && unreadable == nil {
		a.sayThereAreNone()
	}
	return errors.Join(errs...)
}

func (a *Group) removeCommand() *cobra.Command {
	var forget bool
	cmd := &cobra.Command{
		Use:     "remove NAME",
		Short:   "Drop a named pin",
		Long:    "Without --forget, your home still remembers the history's newest record, and refuses an older one.",
		Example: "  keyturn pins remove acme",
		Args:    cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(_ context.Context, args []string, out *pinsResult) error {
			return a.remove(args[0], forget, out)
		}),
	}
	cmd.Flags().BoolVar(&forget, "forget", false, "also forget what you have seen of the history, as after a thief's fork")
	return cmd
}

func (a *Group) remove(name string, forget bool, out *pinsResult) error {
	store, err := core.PinStore()
	if err != nil {
		return err
	}
	removed, unreadable := store.Get(name)
	remove := store.Remove
	if forget {
		remove = store.Forget
	}
	if err := remove(name); err != nil {
		return err
	}
	if unreadable == nil {
		out.Pins = append(out.Pins, pinResult{Pin: removed})
	}
	a.Say("Removed the pin %s.", name)
	return nil
}
