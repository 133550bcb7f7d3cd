package identitycmd

import (
	"cmp"
	"context"
	"encoding/hex"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/dns"
	"github.com/keyturn/keyturn/internal/identitystore"
)

// lookupFlags say where records are read.
type lookupFlags struct {
	server, records string
	forgetful       bool
}

func (f *lookupFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.server, "server", "", "ask the name server at `ADDR` (default: the system's)")
	cmd.Flags().StringVar(&f.records, "records", "", "work offline, from `FILE` with one TXT value a line")
	cmd.Flags().BoolVar(&f.forgetful, "no-memory", false, "neither use nor add to what earlier walks have learnt")
	cmd.MarkFlagsMutuallyExclusive("server", "records")
}

func (r *identityRun) rotationValues(ctx context.Context, f lookupFlags, subject identity.Subject) (identitystore.Values, error) {
	if f.records != "" {
		values, err := app.ParseFile(f.records, identitystore.MaxValuesSize, identitystore.ParseValues)
		if err == nil && len(values.Texts) == 0 {
			r.Alert(fault.New(fault.Verification, "no-records", "it is empty, as it would also be after a failed dig +short").At(f.records, 0))
		} else if err == nil && !values.HasRecords() {
			r.Alert(fault.New(fault.Verification, "no-records", "none of its lines is a DMP record, so it can show no rotation or revocation").
				At(f.records, 0).WithHint("check that this is the right file"))
		}
		return values, err
	}
	texts, err := dns.Resolver{Server: f.server, Timeout: r.timeout}.Rotations(ctx, subject)
	return identitystore.Values{Texts: texts}, err
}

type hopResult struct {
	From       string    `json:"from"`
	To         string    `json:"to"`
	Seq        uint64    `json:"seq,string"`
	Expires    time.Time `json:"expires"`
	Remembered bool      `json:"remembered"`
}

type resolveResult struct {
	Outcome *identity.Outcome `json:"outcome"`
	Key     *string           `json:"key"`
	Path    []hopResult       `json:"path"`
	Skipped int               `json:"skipped"`
	Foreign int               `json:"foreign"`
}

func (r *identityRun) resolveCommand() *cobra.Command {
	var f lookupFlags
	var pin string
	var maxHops int
	cmd := &cobra.Command{
		Use:   "resolve SUBJECT --pin HEX",
		Short: "Follow a pinned key to its successor",
		Long: `Resolve exits 0 if the outcome is current or rotated, and 5 if it is revoked, fork, seq_regression,
cycle or too_many_hops. If a lookup fails there is no outcome, and it exits 3.`,
		Example: "  keyturn identity resolve alice@example.com --experimental --pin HEX\n  keyturn identity resolve example.com --experimental --type bootstrap --pin HEX --records saved.txt",
		Args:    cobra.ExactArgs(1),
	}
	cmd.RunE = app.Handle(r.App, func(ctx context.Context, args []string, out *resolveResult) error {
		subject, err := r.parseSubject(args[0])
		if err = cmp.Or(r.begin(), err); err != nil {
			return err
		}
		pinned, err := identitystore.ParseKey(pin)
		if err != nil {
			return app.Usage("--pin: %v", err).WithHint("give the key that the subject's keyturn identity init printed")
		}
		if maxHops < 1 {
			return app.Usage("--max-hops is at least 1")
		}
		values, err := r.rotationValues(ctx, f, subject)
		if err != nil {
			return err
		}
		walk := identity.Walk
		if !f.forgetful {
			store, _ := identities() // a walk says so if it has no home to remember in
			walk = store.Walk
		}
		result, err := walk(subject, pinned, values.Texts, identity.WalkOptions{MaxHops: maxHops, Now: time.Now()})
		if err != nil {
			return err
		}
		return r.showWalk(subject, identitystore.Hex(pinned), result, out)
	})
	cmd.Flags().StringVar(&pin, "pin", "", "the Ed25519 key that you trust, in `HEX`")
	cmd.Flags().IntVar(&maxHops, "max-hops", identity.DefaultMaxHops, "follow at most `N` hops that no earlier walk has followed")
	f.add(cmd)
	return cmd
}

func (r *identityRun) showWalk(subject identity.Subject, pin string, result identity.Result, out *resolveResult) error {
	*out = resolveResult{Outcome: &result.Outcome, Skipped: result.Skipped, Foreign: result.Foreign}
	line, failures := r.Say, fault.All(result.Err())
	if len(failures) == 0 {
		out.Key = new(identitystore.Hex(result.Key))
		r.Result(app.OKLabel, "%s: %s, key %s", subject, result.Outcome, *out.Key)
	} else {
		line = func(format string, args ...any) { r.Tell(app.Plain, format, args...) }
		r.Tell(app.FailLabel, "%s: %s: %s", subject, result.Outcome, result.Reason)
	}
	line("%spin    %s", app.Indent, pin)
	for i, hop := range result.Path {
		h := hopResult{identitystore.Hex(hop.Old), identitystore.Hex(hop.New), hop.Seq, hop.Expires, hop.Remembered}
		detail := "until " + app.Date(h.Expires)
		if out.Path = append(out.Path, h); h.Remembered {
			detail = "from memory"
		}
		line("%shop %-2d %s (%s)", app.Indent, i+1, h.To, detail)
	}
	if result.Outcome == identity.Current {
		line("%sno rotation or revocation of this key was found, which does not show that it is the subject's", app.Indent)
	}
	if result.Skipped+result.Foreign > 0 {
		line("%spassed over %s, and %s of other subjects", app.Indent, app.Count(result.Skipped, "unusable value"), app.Count(result.Foreign, "record"))
	}
	if len(failures) > 0 && result.Hint != "" {
		line("%shint: %s", app.Indent, result.Hint)
	}
	for _, w := range result.Warnings {
		r.Alert(w)
	}
	return r.Shown(failures)
}

type fetchedIdentity struct {
	Key         string    `json:"key"`
	X25519      string    `json:"x25519"`
	Fingerprint string    `json:"fingerprint"`
	Time        time.Time `json:"time"`
	Versions    []int     `json:"versions"`
	Superseded  bool      `json:"superseded"`
}

type fetchResult struct {
	*fetchedIdentity
	Candidates []fetchedIdentity `json:"candidates"`
	Skipped    int               `json:"skipped"`
}

func describeCandidate(c identity.Candidate) fetchedIdentity {
	d := fetchedIdentity{identitystore.Hex(c.Key), hex.EncodeToString(c.X25519[:]), c.Fingerprint(), c.Time, nil, c.Superseded}
	for _, v := range c.Versions {
		d.Versions = append(d.Versions, int(v))
	}
	return d
}

func (r *identityRun) fetchCommand() *cobra.Command {
	var f lookupFlags
	var domain, fingerprint string
	cmd := &cobra.Command{
		Use:   "fetch USER[@HOST]",
		Short: "Look up a user's identity record, without a pin",
		Long: `Fetch trusts whoever can write to the zone, so compare the fingerprint with the user's before you
pin the key. A bare USER is looked up under the hashed names of --domain, or of DMP's configured one.`,
		Example: "  keyturn identity fetch alice@example.com --experimental",
		Args:    cobra.ExactArgs(1),
	}
	cmd.RunE = app.Handle(r.App, func(ctx context.Context, args []string, out *fetchResult) error {
		if err := r.begin(); err != nil {
			return err
		}
		subject, bare, err := r.fetchSubject(args[0], domain)
		if err != nil {
			return err
		}
		rotations, err := r.rotationValues(ctx, f, subject)
		announced, resolver := rotations.At(subject.IdentityNames()), dns.Resolver{Server: f.server, Timeout: r.timeout}
		if err == nil && f.records == "" && bare {
			announced, err = resolver.TXT(ctx, subject.IdentityName(true))
		} else if err == nil && f.records == "" {
			announced, err = resolver.Identities(ctx, subject)
		}
		if err != nil {
			return err
		}
		fetch := identity.Fetch
		if !f.forgetful {
			store, _ := identities() // as in resolve
			fetch = store.Fetch
		}
		result, err := fetch(subject, announced, rotations.Texts, identity.FetchOptions{Now: time.Now(), Fingerprint: fingerprint})
		r.showFetched(subject, result, out)
		return err
	})
	cmd.Flags().StringVar(&domain, "domain", "", "the `DOMAIN` of a bare USER")
	cmd.Flags().StringVar(&fingerprint, "accept-fingerprint", "", "take only the identity with this `FINGERPRINT`")
	cmd.Flags().StringVar(&r.dmp.configHome, "config-home", "", "the `DIR` of DMP's config.yaml (default: DMP_CONFIG_HOME or ~/.dmp)")
	f.add(cmd)
	return cmd
}

func (r *identityRun) fetchSubject(name, domain string) (subject identity.Subject, bare bool, err error) {
	if bare = !strings.Contains(name, "@"); bare {
		if domain == "" {
			config, err := identitystore.ReadConfig(r.dmp.configHome)
			if domain = config.Domain(); domain == "" {
				return subject, bare, cmp.Or(err, error(app.Usage("write USER@HOST, or give --domain")))
			}
		}
		name += "@" + domain
	} else if domain != "" {
		r.Warn(fault.New(fault.Usage, "ignored-setting", "--domain has no effect, since %s names its host", name))
	}
	if subject, err = r.parseSubject(name); err == nil && subject.Type() != identity.User {
		err = app.Usage("only a user has an identity record")
	}
	return subject, bare, err
}

func (r *identityRun) showFetched(subject identity.Subject, result identity.FetchResult, out *fetchResult) {
	out.Skipped = result.Skipped
	for _, c := range result.Candidates {
		if out.Candidates = append(out.Candidates, describeCandidate(c)); result.Identity == nil {
			r.Note("candidate %s, dated %s, key %s", c.Fingerprint(), app.Date(c.Time), identitystore.Hex(c.Key))
		}
	}
	if result.Identity != nil {
		out.fetchedIdentity = new(describeCandidate(*result.Identity))
		r.Say("%s has the key %s", subject, out.Key)
		r.Say("X25519 key %s", out.X25519)
		r.Say("Fingerprint %s. No pin was used: compare it with the user's own before you pin the key.", out.Fingerprint)
	}
	for _, w := range result.Warnings {
		r.Alert(w)
	}
}
