package identitycmd

import (
	"context"
	"encoding/hex"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
)

type fetchFlags struct {
	lookup      lookupFlags
	domain      string
	fingerprint string
}

type fetchResult struct {
	*fetchedIdentity
	Candidates []fetchedIdentity `json:"candidates"`
	Skipped    int               `json:"skipped"`
}

type fetchedIdentity struct {
	Key         string    `json:"key"`
	X25519      string    `json:"x25519"`
	Fingerprint string    `json:"fingerprint"`
	Time        time.Time `json:"time"`
	Versions    []int     `json:"versions"`
	Superseded  bool      `json:"superseded"`
}

func (r *identityRun) fetchCommand() *cobra.Command {
	var f fetchFlags
	cmd := &cobra.Command{
		Use:   "fetch USER[@HOST]",
		Short: "Look up a user's identity record, without a pin",
		Long: `Fetch trusts whoever can write to the zone, so compare the fingerprint with the user's before you
pin the key. A bare USER is looked up under the hashed names of --domain, or of DMP's configured one.`,
		Example: "  keyturn identity fetch alice@example.com --experimental",
		Args:    cobra.ExactArgs(1),
	}
	cmd.RunE = app.Handle(r.App, func(ctx context.Context, args []string, out *fetchResult) error {
		return r.fetch(ctx, args[0], f, out)
	})
	cmd.Flags().StringVar(&f.domain, "domain", "", "the `DOMAIN` of a bare USER")
	cmd.Flags().StringVar(&f.fingerprint, "accept-fingerprint", "", "take only the identity with this `FINGERPRINT`")
	r.dmp.addConfigHome(cmd)
	f.lookup.add(cmd)
	return cmd
}

func (r *identityRun) fetch(ctx context.Context, name string, f fetchFlags, out *fetchResult) error {
	if err := r.checkSharedFlags(); err != nil {
		return err
	}
	subject, err := r.userToFetch(name, f.domain)
	if err != nil {
		return err
	}
	rotations, err := r.rotationValues(ctx, f.lookup, subject)
	if err != nil {
		return err
	}
	var announcements []string
	switch {
	case f.lookup.records != "":
		announcements = rotations.At(subject.IdentityNames())
	case hasHost(name):
		announcements, err = r.resolver(f.lookup).Identities(ctx, subject)
	default:
		announcements, err = r.resolver(f.lookup).TXT(ctx, subject.IdentityName(true))
	}
	if err != nil {
		return err
	}

	fetch := identity.Fetch
	if !f.lookup.noMemory {
		fetch = memories().Fetch
	}
	opts := identity.FetchOptions{Now: time.Now(), Fingerprint: f.fingerprint}
	result, err := fetch(subject, announcements, rotations.Texts, opts)
	r.showFetched(subject, result, out)
	return err
}

func hasHost(name string) bool {
	return strings.Contains(name, "@")
}

// userToFetch reads USER@HOST, or a bare USER of --domain or of DMP's configured domain.
func (r *identityRun) userToFetch(name, domain string) (identity.Subject, error) {
	switch {
	case hasHost(name):
		if domain != "" {
			r.Warn(fault.New(fault.Usage, "ignored-setting", "--domain has no effect, since %s names its host", name))
		}
	case domain != "":
		name += "@" + domain
	default:
		config, err := readDMPConfig(r.dmp.configHome)
		if err != nil {
			return identity.Subject{}, err
		}
		if config.domain() == "" {
			return identity.Subject{}, core.Usage("write USER@HOST, or give --domain")
		}
		name += "@" + config.domain()
	}
	subject, err := r.parseSubject(name)
	if err != nil {
		return identity.Subject{}, err
	}
	if subject.Type() != identity.User {
		return identity.Subject{}, core.Usage("only a user has an identity record")
	}
	return subject, nil
}

// showFetched prints the identity that was chosen, or else all the candidates.
func (r *identityRun) showFetched(subject identity.Subject, result identity.FetchResult, out *fetchResult) {
	out.Skipped = result.Skipped
	for _, c := range result.Candidates {
		out.Candidates = append(out.Candidates, newFetchedIdentity(c))
		if result.Identity == nil {
			r.Note("candidate %s, dated %s, key %s", c.Fingerprint(), app.Date(c.Time), identity.FormatKey(c.Key))
		}
	}
	if result.Identity != nil {
		out.fetchedIdentity = new(newFetchedIdentity(*result.Identity))
		r.Say("%s has the key %s", subject, out.Key)
		r.Say("X25519 key %s", out.X25519)
		r.Say("Fingerprint %s. No pin was used: compare it with the user's own before you pin the key.",
			out.Fingerprint)
	}
	r.alertAll(result.Warnings)
}

func newFetchedIdentity(c identity.Candidate) fetchedIdentity {
	fetched := fetchedIdentity{
		Key:         identity.FormatKey(c.Key),
		X25519:      hex.EncodeToString(c.X25519[:]),
		Fingerprint: c.Fingerprint(),
		Time:        c.Time,
		Superseded:  c.Superseded,
	}
	for _, version := range c.Versions {
		fetched.Versions = append(fetched.Versions, int(version))
	}
	return fetched
}
