package chaincmd

import (
	"context"
	"os"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/postgres"
)

// A Chain is an open ledger, with a name for it that holds no password.
type Chain struct {
	ledger.Store
	name string
}

// Name returns what messages call the ledger.
func (c Chain) Name() string { return c.name }

// OpenChain opens the ledger at a path or a PostgreSQL URL. The caller closes it.
func OpenChain(ctx context.Context, address string) (Chain, error) {
	if isDatabase(address) {
		store, err := postgres.Open(ctx, address)
		if hasCode(err, "no-chain-name") {
			return Chain{}, fault.From(err, fault.Usage, "").
				WithHint("add chain=NAME; for a chain in Aevum's own table, write its rows to a file as docs/aevum.md shows")
		}
		if err != nil {
			return Chain{}, err
		}
		return Chain{Store: store, name: store.Name()}, nil
	}
	if app.MayHoldPassword(address) {
		return Chain{}, core.Usage("a LEDGER is a file's path, or a URL that starts with postgres:// or postgresql://").
			WithHint("the form is postgres://USER@HOST/DATABASE?chain=NAME")
	}
	return Chain{Store: ledger.OpenFile(address), name: address}, nil
}

// isDatabase reports whether address is that of a PostgreSQL database. A file whose
// name looks like psql's NAME=VALUE pairs is still a file.
func isDatabase(address string) bool {
	if !postgres.IsKeywordString(address) {
		return postgres.IsURL(address)
	}
	_, err := os.Lstat(address)
	return err != nil
}

// onChain makes the body of a command whose one argument is a ledger.
func onChain[T any](a *Group, run func(context.Context, Chain, *T) error) func(*cobra.Command, []string) error {
	return app.Handle(a.App, func(ctx context.Context, args []string, out *T) error {
		c, err := OpenChain(ctx, args[0])
		if err != nil {
			return err
		}
		defer c.Close()
		return run(ctx, c, out)
	})
}

// refusePipe is for a command that cannot take a ledger from a pipe, and says why.
func (c Chain) refusePipe(why string) error {
	if !fsx.IsStream(c.name) {
		return nil
	}
	return fault.New(fault.Malformed, "not-regular", "it is a pipe or a device, which is not read here: %s", why).
		At(c.name, 0).WithHint("name the ledger's file")
}

// LedgerWriter returns a writer for c that signs with the user's key keyRef, and prints its warnings.
func (a *Group) LedgerWriter(ctx context.Context, c Chain, keyRef string) (*ledger.Writer, error) {
	w, _, err := a.attachedWriter(ctx, c, keyRef)
	if err != nil {
		return nil, err
	}
	a.warnIfKeyIsOld(ctx, c, w, keyRef)
	return w, nil
}

// attachedWriter returns a writer that has read the end of c, and the key that it signs with.
func (a *Group) attachedWriter(ctx context.Context, c Chain, keyRef string) (*ledger.Writer, *key.PublicKey, error) {
	signer, err := a.Signer(ctx, keyRef)
	if err != nil {
		return nil, nil, err
	}
	w, err := ledger.NewWriter(c.Store, signer, ledger.WriterOptions{Warn: a.alert})
	if err != nil {
		return nil, nil, err
	}
	_ = w.Attach(ctx) // the first append reports a ledger that cannot be written
	return w, signer.Public(), nil
}

// alert prints a warning that --quiet does not hide.
func (a *Group) alert(warning *fault.Error) { a.Alert(warning) }

// hasCode reports whether err is a fault with the given code.
func hasCode(err error, code string) bool {
	return err != nil && fault.From(err, fault.Usage, "").Code == code
}
