package trustcmd

import (
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// StoreFlags name a trust store, its revocation list and a scope.
type StoreFlags struct {
	Path, Revocations, Tenant, Environment string

	// MayShareFolder says that a list beside the store may belong to another store. It
	// is then passed over, with a warning, if no key of this store can sign lists.
	MayShareFolder bool
}

func (f *StoreFlags) addStoreFlag(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.Path, "trust", "", "the trust store, a JWK Set `FILE`")
	_ = cmd.MarkFlagRequired("trust") // it fails only for an unknown flag
}

func (f *StoreFlags) addListFlag(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.Revocations, "revocations", "",
		"the signed revocation list, a `FILE` (default revocations.json beside the store)")
}

// addScopeFlags takes the start of the flags' help, such as "sign the list for".
func (f *StoreFlags) addScopeFlags(cmd *cobra.Command, use string) {
	cmd.Flags().StringVar(&f.Tenant, "tenant", "", use+" the tenant `NAME` only")
	cmd.Flags().StringVar(&f.Environment, "environment", "", use+" the environment `NAME` only")
}

// addSigningFlags adds the flags of a command that signs a revocation list.
func (f *StoreFlags) addSigningFlags(cmd *cobra.Command, signerRef *string) {
	f.addStoreFlag(cmd)
	f.addListFlag(cmd)
	f.addScopeFlags(cmd, "start the list for")
	app.AddKeyFlag(cmd, signerRef)
}

// parseMoment reads a flag's "now", duration from now, or time, which may be past.
// The result is zero for no value.
func parseMoment(flag, value string) (time.Time, error) {
	if value == "" {
		return time.Time{}, nil
	}
	if strings.EqualFold(strings.TrimSpace(value), "now") {
		return core.Now(), nil
	}
	if d, ok := core.ParseDuration(value); ok {
		return core.Now().Add(d), nil
	}
	t, err := text.ParseTime(value)
	if err != nil {
		return time.Time{}, core.Usage("--%s: %v", flag, err).
			WithHint("give now, a length of time such as 30d, or a time such as 2026-05-24T13:30:00Z")
	}
	if t.IsZero() {
		return time.Time{}, core.Usage("--%s: %s is too early", flag, value)
	}
	return t, nil
}
