package identitycmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/dns"
	"github.com/keyturn/keyturn/identity/follow"
)

// lookupFlags say where resolve and fetch read records.
type lookupFlags struct {
	server   string
	records  string
	noMemory bool
}

func (f *lookupFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.server, "server", "", "ask the name server at `ADDR` (default: the system's)")
	cmd.Flags().StringVar(&f.records, "records", "", "work offline, from `FILE` with one TXT value a line")
	cmd.Flags().BoolVar(&f.noMemory, "no-memory", false, "neither use nor add to what earlier walks have learnt")
	cmd.MarkFlagsMutuallyExclusive("server", "records")
}

func (r *identityRun) resolver(f lookupFlags) dns.Resolver {
	return dns.Resolver{Server: f.server, Timeout: r.timeout}
}

// rotationValues returns all the values in --records, or else looks up the subject's
// rotations and revocations.
func (r *identityRun) rotationValues(
	ctx context.Context, f lookupFlags, subject identity.Subject,
) (identity.Values, error) {
	if f.records != "" {
		return r.readRecordsFile(f.records)
	}
	texts, err := r.resolver(f).Rotations(ctx, subject)
	return identity.Values{Texts: texts}, err
}

func (r *identityRun) readRecordsFile(path string) (identity.Values, error) {
	values, err := core.ParseFile(path, identity.MaxValuesSize, identity.ParseValues)
	if err != nil {
		return identity.Values{}, err
	}
	if len(values.Texts) == 0 {
		r.Alert(fault.New(fault.Verification, "no-records",
			"it is empty, as it would also be after a failed dig +short").At(path, 0))
	} else if !values.HasRecords() {
		r.Alert(fault.New(fault.Verification, "no-records",
			"none of its lines is a DMP record, so it can show no rotation or revocation").
			At(path, 0).WithHint("check that this is the right file"))
	}
	return values, nil
}

// memories returns the store of what earlier walks have learnt. Having no home is no
// error here, since a walk warns if it has something to remember and cannot.
func memories() follow.Store {
	home, _ := settings.Home()
	return follow.Store{Home: home}
}
