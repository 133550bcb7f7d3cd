package app

import (
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog"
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
		return Usage("--pin and --trust each say whom to trust").WithHint("give only one of them")
	case f.Pin == "" && f.History != "":
		return Usage("--history proves nothing without --pin").WithHint("add --pin PIN")
	}
	return nil
}

// PinnedHistory returns the key history for a pin, once it has been checked against that,
// against the home's memory and for its expiry. Without --history it is that of the catalog
// around the path near, or around the current folder, or the one kept for a named pin.
func (a *App) PinnedHistory(f PinFlags, near string) (*trust.History, error) {
	opts, err := PinOptions(f.Pin)
	if err != nil {
		return nil, err
	}
	opts.History = f.History
	root, err := a.FindRoot(near)
	if err != nil {
		if a.CatalogFlag != "" {
			return nil, err
		}
		root = "." // a downloader has no catalog's folder
	}
	c, err := catalog.Open(root, opts)
	if err != nil {
		return nil, err
	}
	if err := c.Check(); err != nil {
		return nil, err
	}
	return c.History(), nil
}
