package app

import (
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/pins"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// NoMemoryFlag is the flag with which a command leaves the user's home alone.
const NoMemoryFlag = "no-memory"

// PinStore returns the pins in the user's home.
func PinStore() (pins.Store, error) {
	home, err := settings.Home()
	return pins.Store{Dir: filepath.Join(home, "pins")}, err
}

// ParsePin reads a pin that must be a digest.
func ParsePin(pin string) (*trust.Digest, error) {
	digest, err := trust.ParseDigest(pin)
	if err != nil {
		return nil, fault.From(err, fault.Usage, "bad-digest").
			WithHint("the pin is what keyturn init printed; keyturn status shows it again")
	}
	return &digest, nil
}

// PinOptions holds a catalog to a pin, given as a digest or by name, with the memory in the
// user's home.
func (a *App) PinOptions(pin string) (catalog.Options, error) {
	store, err := PinStore()
	if err != nil {
		return catalog.Options{}, err
	}
	digest, notDigest := ParsePin(pin)
	if notDigest == nil {
		return catalog.Options{Pin: digest, Memory: store.Dir}, nil
	}
	named, err := store.Get(pin)
	if err == nil {
		a.WarnOfStalePin(named)
		return store.Options(named), nil
	}
	switch e := fault.From(err, fault.Usage, ""); e.Code {
	case "bad-pin-name":
		return catalog.Options{}, notDigest
	case "unknown-pin": // scripts know a pin that is neither by the code of a bad digest
		return catalog.Options{}, fault.New(fault.Usage, "bad-digest", "%w, and %s", notDigest, e.Message).
			WithHint("%s", e.Hint)
	}
	return catalog.Options{}, err
}

// WarnOfStalePin says, once in a run, if a pin has not been refreshed for a long time.
func (a *App) WarnOfStalePin(p pins.Pin) {
	w := p.Warning(Now())
	if w == nil {
		return
	}
	if _, told := a.stalePins.LoadOrStore(p.Name, true); !told {
		a.Warn(w)
	}
}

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
	if f.Pin == "" {
		return nil, Usage("say whom to trust, with --pin PIN")
	}
	source, err := a.FindHistory(f, near)
	if err != nil {
		return nil, err
	}
	return source.LoadFresh(Now())
}
