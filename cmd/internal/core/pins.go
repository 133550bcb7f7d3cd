package core

import (
	"path/filepath"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/pins"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/mishap"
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
		notDigest := fault.From(err, fault.Usage, "bad-digest").
			WithHint("the pin is what keyturn init printed; keyturn status shows it again")
		return nil, mishap.ExplainArgument(notDigest, pin, "a pin")
	}
	return &digest, nil
}

// PinOptions holds a catalog to a pin, given as a digest or by name, with the memory in the
// user's home.
func (b *Base) PinOptions(pin string) (catalog.Options, error) {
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
		b.WarnOfStalePin(named)
		return store.Options(named), nil
	}
	switch e := fault.From(err, fault.Usage, ""); e.Code {
	case "bad-pin-name":
		return catalog.Options{}, notDigest
	case "unknown-pin": // scripts know a pin that is neither by the code of a bad digest
		unknown := fault.New(fault.Usage, "bad-digest", "%w, and %s", notDigest, e.Message).WithHint("%s", e.Hint)
		return catalog.Options{}, mishap.ExplainArgument(unknown, pin, "a pin")
	}
	return catalog.Options{}, err
}

// WarnOfStalePin says, once in a run, if a pin has not been refreshed for a long time.
func (b *Base) WarnOfStalePin(p pins.Pin) {
	w := p.Warning(Now())
	if w == nil {
		return
	}
	if _, told := b.stalePins.LoadOrStore(p.Name, true); !told {
		b.Warn(w)
	}
}
