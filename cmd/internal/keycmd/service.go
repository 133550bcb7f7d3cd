package keycmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/trust"
)

// This file registers service keys: those for ledgers, artifacts and requests.

// serviceFlags say what a service key is good for. They include --holder, which any
// registered key takes.
type serviceFlags struct {
	uses        []string
	kid         string
	tenant      string
	environment string
	notBefore   string
	holder      string
}

func (f *serviceFlags) addTo(cmd *cobra.Command) {
	addHolderFlag(cmd, &f.holder)
	flags := cmd.Flags()
	flags.StringArrayVar(&f.uses, "use", nil,
		"register it as a service key for this `USE`: ledger:NAME, artifact, artifact:PURPOSE, revocations or request "+
			"(repeatable)")
	flags.StringVar(&f.kid, "kid", "", "with --use, the `ID` under which the key signs (default: its own)")
	flags.StringVar(&f.tenant, "tenant", "", "with --use, trust it for the tenant `NAME` only")
	flags.StringVar(&f.environment, "environment", "", "with --use, trust it for the environment `NAME` only")
	flags.StringVar(&f.notBefore, "not-before", "", "with --use, the `TIME` from which it counts")
}

// options reads the flags, beside the value of --role. The result has no uses if --use
// was not given.
func (f serviceFlags) options(role string) (maintain.ServiceOptions, error) {
	opts := maintain.ServiceOptions{ID: f.kid, Holder: f.holder, Tenant: f.tenant, Environment: f.environment}
	if len(f.uses) == 0 && f.kid+f.tenant+f.environment+f.notBefore != "" {
		return opts, core.Usage("--kid, --tenant, --environment and --not-before go with --use")
	}
	if len(f.uses) > 0 && role != "" {
		return opts, core.Usage("a key has either a role or uses, so --role and --use do not go together").
			WithHint("a key with a role signs files and approves changes; make a separate key for each")
	}
	for _, typed := range f.uses {
		use, err := trust.ParseUse(typed)
		if err != nil {
			return opts, err
		}
		opts.Uses = append(opts.Uses, use)
	}
	var err error
	opts.NotBefore, err = core.ParseTimeFlag("not-before", f.notBefore)
	return opts, err
}

// registerService proposes a service key to the current folder's catalog.
func (a *Group) registerService(ctx context.Context, opts maintain.ServiceOptions, out *keyResult) error {
	holder, err := a.currentHolder(nil)
	if err != nil {
		return err
	}
	holder.Confirm = a.showAndGoOn
	addition, err := holder.AddService(ctx, opts)
	a.showOutcome(addition.Outcome, &out.changeResult)
	if err != nil {
		return err
	}
	k := addition.Key
	out.Key = k.ID
	out.Algorithm = k.Algorithm
	out.Fingerprint = k.Fingerprint
	out.Uses = k.Uses
	if addition.Record == nil {
		a.Say("It is already registered as %s, for %s.", k.Label(), app.ListUses(k.Uses))
	}
	return nil
}

// showServiceRevocation says what is left to do once a service key's revocation is proposed.
func (a *Group) showServiceRevocation(r maintain.Revocation) {
	if r.InEffect && r.Record != nil {
		a.Say("Publish %s: that revokes %s for %s, at every verifier that has the pin.",
			maintain.HistoryFile, r.Key.Label(), app.ListUses(r.Uses))
	}
	a.Say("To put a new key in its place, run: keyturn keys rotate %s", r.Key.Argument())
}
