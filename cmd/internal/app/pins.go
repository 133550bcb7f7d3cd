package app

import (
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/trust"
)

// PinFlags say which key history a command that is not about a catalog's files is to trust.
type PinFlags struct {
	Pin     string // a digest, or the name of a pin
	History string
}

// Add gives a command --pin and --history.
func (f *PinFlags) Add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.Pin, "pin", "", "trust the service keys of the key history with this `PIN`, a digest or a name")
	cmd.Flags().StringVar(&f.History, "history", "", "with --pin, read the key history from `FILE`")
}

// Check refuses flags that do not go together. trustFlag is the value of --trust.
func (f PinFlags) Check(trustFlag string) error {
	switch {
	case f.Pin != "" && trustFlag != "":
		return core.Usage("--pin and --trust each say whom to trust").WithHint("give only one of them")
	case f.Pin == "" && f.History != "":
		return core.Usage("--history proves nothing without --pin").WithHint("add --pin PIN")
	}
	return nil
}

// PinnedHistory returns the key history for a pin, once it has been checked against that,
// against the home's memory and for its expiry. Without --history it is that of the catalog
// around the path near, or around the current folder, or the one kept for a named pin.
func (a *App) PinnedHistory(f PinFlags, near string) (*trust.History, error) {
	if f.Pin == "" {
		return nil, core.Usage("say whom to trust, with --pin PIN")
	}
	source, err := a.FindHistory(f, near)
	if err != nil {
		return nil, err
	}
	return source.LoadFresh(core.Now())
}
