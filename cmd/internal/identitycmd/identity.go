package identitycmd

import (
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/dns"
	"github.com/keyturn/keyturn/trust"
)

// An identityRun is one run of an identity command, with the flags that several share.
type identityRun struct {
	*Group
	experimental bool
	subjectType  string
	typeFlag     *pflag.Flag
	timeout      time.Duration

	dmp         dmpFlags
	destination destinationFlags
}

// IdentityCommand returns "keyturn identity" with its subcommands.
func (g *Group) IdentityCommand() *cobra.Command {
	r := &identityRun{Group: g}
	parent := &cobra.Command{
		Use:   "identity",
		Short: "Publish and follow key succession in DNS (experimental)",
		Example: `  keyturn identity init alice@example.com --experimental
  keyturn identity resolve alice@example.com --experimental --pin HEX`,
	}
	cmd := app.Parent(parent,
		r.initCommand(),
		r.rotateCommand(),
		r.revokeCommand(),
		r.republishCommand(),
		r.renewCommand(),
		r.resolveCommand(),
		r.fetchCommand(),
	)
	flags := cmd.PersistentFlags()
	flags.BoolVar(&r.experimental, "experimental", false,
		"accept that these record formats have had no outside audit (or set identity.experimental)")
	flags.StringVar(&r.subjectType, "type", "user", "the subject's `TYPE`: user, cluster or bootstrap")
	flags.DurationVar(&r.timeout, "timeout", dns.DefaultTimeout, "the limit on each network call")
	r.typeFlag = flags.Lookup("type")
	return cmd
}

// checkSharedFlags is the first step of every identity command.
func (r *identityRun) checkSharedFlags() error {
	if !r.experimental && !r.Settings.Experimental {
		return fault.New(fault.Usage, "experimental",
			"DMP's rotation records have had no outside audit, and may still change").
			WithHint("accept that with --experimental, or with experimental = true under [identity] in config.toml")
	}
	if r.timeout <= 0 {
		return core.Usage("--timeout must be above zero")
	}
	return nil
}

// confirm asks a question on a terminal, unless --yes has answered it.
func (r *identityRun) confirm(yes bool, question string) error {
	if yes || !app.Interactive() || r.Confirm(question) {
		return nil
	}
	return fault.New(fault.Usage, "declined", "nothing was changed")
}

func (r *identityRun) alertAll(warnings []*fault.Error) {
	for _, warning := range warnings {
		r.Alert(warning)
	}
}

// parseReason reads --reason, in the words of any of keyturn's formats.
func parseReason(s string) (identity.Reason, error) {
	reason, err := trust.ParseAnyReason(s)
	if err != nil {
		// The identity commands refuse it with their own code, and suggest their own words.
		return identity.ParseReason(strings.ToLower(strings.TrimSpace(s)))
	}
	return identity.ReasonFor(reason), nil
}
