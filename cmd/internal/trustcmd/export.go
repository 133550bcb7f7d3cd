package trustcmd

import (
	"context"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/trust"
)

type exportFlags struct {
	pin    app.PinFlags
	ledger string
	out    string
}

type exportResult struct {
	Keys   []jsontext.Value `json:"keys"`            // the JWKs
	Ledger string           `json:"ledger,omitzero"` // the one that they are good for
	Path   string           `json:"path,omitzero"`   // as given to --out
}

func (a *Group) exportCommand() *cobra.Command {
	var f exportFlags
	cmd := &cobra.Command{
		Use:   "export --pin PIN",
		Short: "Print a key history's service keys as a JWK Set",
		Long: `Export checks the key history against the pin, and prints its service keys with their uses, limits
and revocations, for software that cannot read a history. Export again whenever the history changes.

A JWK Set cannot tell ledgers apart. If the history has several, name one with --ledger; without
that, the set is good for none of them.`,
		Example: `  keyturn trust export --pin acme > trust.jwks
  keyturn trust export --pin acme --ledger audit --out audit.jwks`,
		Args: cobra.NoArgs,
		RunE: app.Handle(a.App, func(_ context.Context, _ []string, out *exportResult) error { return a.export(f, out) }),
	}
	f.pin.Add(cmd)
	cmd.Flags().StringVar(&f.ledger, "ledger", "", "make the set good for the ledger `NAME`, and for no other")
	cmd.Flags().StringVar(&f.out, "out", "", "replace the JWK Set `FILE` in one step, instead of printing")
	return cmd
}

func (a *Group) export(f exportFlags, out *exportResult) error {
	if f.pin.Pin == "" {
		return core.Usage("say which key history to trust with --pin PIN")
	}
	history, err := a.PinnedHistory(f.pin, ".")
	if err != nil {
		return err
	}
	export, err := maintain.ExportStore(history, f.ledger)
	if err != nil {
		return err
	}
	if len(history.ServiceKeys()) == 0 {
		a.Alert(fault.New(fault.Usage, "no-service-keys", "the key history has no service key, so the set is empty").
			WithHint("a maintainer registers one with: keyturn keys new NAME --use USE"))
	}
	for _, w := range export.Warnings {
		a.Alert(w)
	}
	document, err := export.Store.Marshal()
	if err != nil {
		return err
	}
	if err := json.Unmarshal(document, out); err != nil {
		return err
	}
	out.Ledger = export.Ledger
	if f.out == "" || f.out == "-" {
		return a.Data(document)
	}
	if err := replaceSet(f.out, document); err != nil {
		return err
	}
	out.Path = f.out
	a.Say("Wrote %s to %s.", app.Count(len(export.Store.Anchors()), "key"), f.out)
	return nil
}

// replaceSet writes a JWK Set, but not over a file that holds something else.
func replaceSet(path string, document []byte) error {
	if exists(path) {
		old, err := fsx.ReadFile(path, trust.MaxStoreSize)
		if err != nil {
			return err
		}
		if _, err := trust.ParseStore(old); err != nil && len(old) > 0 {
			return core.Usage("it is not a JWK Set, so it was not replaced").At(path, 0).
				WithHint("name another file with --out")
		}
	}
	return fsx.WriteFile(path, document, 0o644)
}
