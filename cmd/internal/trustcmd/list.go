package trustcmd

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// keysResult is the JSON output of every trust command.
type keysResult struct {
	Keys        []trustedKey                `json:"keys"`
	Revocations *artifact.RevocationSummary `json:"revocations,omitzero"`
}

type trustedKey struct {
	ID          string           `json:"kid"`
	Status      trust.Status     `json:"status"`
	Algorithm   key.Algorithm    `json:"algorithm"`
	Thumbprints []string         `json:"thumbprints"`
	Fingerprint key.Fingerprint  `json:"fingerprint"`
	Name        string           `json:"name,omitzero"`
	Purposes    []string         `json:"purposes"`
	Tenant      string           `json:"tenant,omitzero"`
	Environment string           `json:"environment,omitzero"`
	NotBefore   time.Time        `json:"not_before,omitzero"`
	NotAfter    time.Time        `json:"not_after,omitzero"`
	Revoked     trust.Revocation `json:"revoked,omitzero"`
}

func describeAnchor(k trust.Anchor) trustedKey {
	return trustedKey{
		ID:          k.ID,
		Status:      k.Standing(time.Now()),
		Algorithm:   k.Public.Algorithm(),
		Thumbprints: k.Thumbprints(),
		Fingerprint: k.Public.Fingerprint(),
		Name:        k.Name,
		Purposes:    k.Purposes,
		Tenant:      k.Tenant,
		Environment: k.Environment,
		NotBefore:   k.NotBefore,
		NotAfter:    k.NotAfter,
		Revoked:     k.Revocation,
	}
}

func (a *Group) listCommand() *cobra.Command {
	var f StoreFlags
	cmd := &cobra.Command{
		Use:     "list --trust FILE",
		Short:   "Show the trusted keys as a verifier sees them",
		Long:    "List applies the revocation list and the revocations that this machine remembers, as verifying does.",
		Example: "  keyturn trust list --trust trust.jwks",
		Args:    cobra.NoArgs,
		RunE: app.Handle(a.App, func(_ context.Context, _ []string, out *keysResult) error {
			store, list, err := a.loadStore(f, time.Now())
			if err != nil {
				return err
			}
			out.Revocations = list
			for _, k := range store.Anchors() {
				out.Keys = append(out.Keys, describeAnchor(k))
			}
			a.showTrustedKeys(out.Keys)
			a.showRevocationList(f.listPath(), out.Revocations)
			return nil
		}),
	}
	f.addStoreFlag(cmd)
	f.addListFlag(cmd)
	return cmd
}

func (a *Group) showTrustedKeys(keys []trustedKey) {
	rows := [][]string{{"KID", "NAME", "STATUS", "PURPOSES", "TENANT", "ENVIRONMENT", "FROM", "UNTIL", "THUMBPRINT"}}
	for _, k := range keys {
		status := string(k.Status)
		if k.Status == trust.Revoked {
			status += " (" + k.Revoked.String() + ")"
		} else if k.Revoked.Reason != "" {
			status += " (to be revoked: " + k.Revoked.String() + ")"
		}
		row := []string{k.ID, k.Name, status, strings.Join(k.Purposes, ","), k.Tenant, k.Environment,
			app.Date(k.NotBefore), app.Date(k.NotAfter), strings.Join(k.Thumbprints, " ")}
		for i := range row {
			row[i] = cmp.Or(row[i], "-")
		}
		rows = append(rows, row)
	}
	a.Table(rows)
}

func (a *Group) showRevocationList(path string, list *artifact.RevocationSummary) {
	if list == nil {
		return
	}
	a.Say("%s, dated %s, revokes %s for %s",
		path, app.Moment(list.CreatedAt), app.Count(list.Entries, "key"), describeScope(list.Tenant, list.Environment))
}

func describeScope(tenant, environment string) string {
	switch {
	case tenant == "" && environment == "":
		return "every tenant and environment"
	case tenant == "":
		return "the environment " + environment
	case environment == "":
		return "the tenant " + tenant
	}
	return "the tenant " + tenant + " in " + environment
}
