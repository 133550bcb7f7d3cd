package keycmd

import (
	"context"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// An exportedKey is a JWK with the members by which a trust store limits it.
type exportedKey struct {
	key.JWK
	Purposes    []string         `json:"purposes,omitempty"`
	Tenant      string           `json:"tenant,omitzero"`
	Environment string           `json:"environment,omitzero"`
	NotBefore   time.Time        `json:"not_before,omitzero"`
	NotAfter    time.Time        `json:"not_after,omitzero"`
	Revoked     trust.Revocation `json:"revoked,omitzero"`
}

type exportedSet struct {
	Keys []exportedKey `json:"keys"`
}

func (a *Group) exportCommand() *cobra.Command {
	var asPEM bool
	cmd := &cobra.Command{
		Use:   "export KEY...",
		Short: "Print public keys as a JWK Set",
		Long: `Export prints public keys only. No command prints a private key.

A key carries its expiry and revocation in the catalog, and its revocation in any signed list
that this machine has accepted. PEM cannot carry them, so a revoked key is not printed as PEM.
A service key also carries its uses and its scope.`,
		Example: "  keyturn keys export release > trust.jwks\n  keyturn keys export release --pem",
		Args:    cobra.MinimumNArgs(1),
		RunE: app.Handle(a.App, func(_ context.Context, args []string, out *exportedSet) error {
			var anchors []trust.Anchor
			for _, ref := range args {
				anchor, err := a.anchorToExport(ref)
				if err != nil {
					return err
				}
				anchors = append(anchors, anchor)
			}
			for _, k := range anchors {
				for _, jwk := range k.Public.JWKs(k.ID) {
					out.Keys = append(out.Keys, exportedKey{
						JWK:         jwk,
						Purposes:    k.Purposes,
						Tenant:      k.Tenant,
						Environment: k.Environment,
						NotBefore:   k.NotBefore,
						NotAfter:    k.NotAfter,
						Revoked:     k.Revocation,
					})
				}
			}
			if asPEM {
				return a.exportPEM(anchors)
			}
			return a.exportSet(anchors, out)
		}),
	}
	cmd.Flags().BoolVar(&asPEM, "pem", false, "print SPKI PEM blocks instead")
	return cmd
}

// anchorToExport returns a key with all the limits that this machine knows of it.
func (a *Group) anchorToExport(ref string) (trust.Anchor, error) {
	public, kid, err := a.PublicKey(ref)
	if err == nil {
		ref = public.Fingerprint().String()
	}
	if service, ok := a.RegisteredServiceKey(ref); ok {
		anchor := service.Anchor()
		err := app.AddRememberedRevocation(&anchor)
		return anchor, err
	}
	if err != nil {
		return trust.Anchor{}, err
	}
	return a.WithKnownLimits(trust.Anchor{ID: kid, Public: public})
}

func (a *Group) exportSet(anchors []trust.Anchor, set *exportedSet) error {
	for _, k := range anchors {
		if k.Revocation.Reason != "" {
			a.Warn(fault.New(fault.Usage, string(trust.Revoked),
				"the key %s is revoked (%s), and the set says so", k.ID, k.Revocation))
		}
	}
	document, err := json.Marshal(set, jsontext.WithIndent("  "))
	if err != nil {
		return err
	}
	return a.Data(append(document, '\n'))
}

func (a *Group) exportPEM(anchors []trust.Anchor) error {
	const hint = "leave out --pem: a JWK Set carries it"
	var blocks []byte
	for _, k := range anchors {
		if k.Revocation.Reason != "" {
			return fault.New(fault.Usage, string(trust.Revoked),
				"the key %s is revoked (%s), which PEM cannot say", k.ID, k.Revocation).
				WithHint(hint)
		}
		if !k.NotAfter.IsZero() {
			a.Alert(fault.New(fault.Usage, "expiry-dropped",
				"the key %s counts only until %s, which PEM cannot say", k.ID, app.Moment(k.NotAfter)).
				WithHint(hint))
		}
		if len(k.Purposes) > 0 {
			a.Alert(fault.New(fault.Usage, "uses-dropped",
				"the key %s is good only for its registered uses, which PEM cannot say", k.ID).WithHint(hint))
		}
		block, err := k.Public.MarshalPEM()
		if err != nil {
			return err
		}
		blocks = append(blocks, block...)
	}
	return a.Data(blocks)
}
