package impactcmd

import (
	"context"
	"os"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/impact"
	"github.com/keyturn/keyturn/ledger/postgres"
)

// openDatabases takes the PostgreSQL URLs out of a query's paths, and gives it their ledgers.
// A database that cannot be read is no error, as a file that cannot be read is none. The
// caller calls closeAll, after an error too.
func openDatabases(ctx context.Context, query *impact.Query) (closeAll func(), err error) {
	opener := &databaseOpener{query: query}
	var paths []string
	for _, path := range query.Paths {
		if postgres.IsURL(path) || postgres.IsKeywordString(path) {
			if err := opener.open(ctx, path); err != nil {
				return opener.close, err
			}
			continue
		}
		if _, err := os.Lstat(path); err != nil && app.MayHoldPassword(path) {
			const message = "a PATH is a file, a folder, or a URL that starts with postgres:// or postgresql://"
			return opener.close, core.Usage(message).
				WithHint("the form is postgres://USER@HOST/DATABASE?chain=NAME")
		}
		paths = append(paths, path)
	}
	query.Paths = paths
	return opener.close, nil
}

type databaseOpener struct {
	query  *impact.Query
	stores []*postgres.Store
}

// open adds the chain that a URL names or, if it names none, all those of its database.
// It fails only if the URL is malformed.
func (o *databaseOpener) open(ctx context.Context, url string) error {
	store, err := postgres.Open(ctx, url)
	if err == nil {
		o.stores = append(o.stores, store)
		o.query.Ledgers = append(o.query.Ledgers, impact.OpenedLedger{Address: withoutPassword(url), Source: store})
		return nil
	}
	if fault.From(err, fault.Network, "").Code != "no-chain-name" {
		return o.addUnopened(url, err)
	}

	names, err := postgres.Chains(ctx, url)
	if err != nil {
		return o.addUnopened(url, err)
	}
	if len(names) == 0 {
		return o.addUnopened(url, fault.New(fault.Usage, "not-found", "the database has no ledger"))
	}
	for _, name := range names {
		if err := o.open(ctx, postgres.WithChain(url, name)); err != nil {
			return err
		}
	}
	return nil
}

func (o *databaseOpener) addUnopened(url string, err error) error {
	e := fault.From(err, fault.Network, "unreadable")
	if e.Code == "bad-url" {
		return e
	}
	o.query.Unopened = append(o.query.Unopened, e.At(withoutPassword(url), 0))
	return nil
}

func (o *databaseOpener) close() {
	for _, store := range o.stores {
		_ = store.Close() // nothing was written
	}
}

// withoutPassword returns a URL that can be shown, and pasted too. A mask in the password's
// place would be sent to the server, whereas with none, PGPASSWORD or the password file is used.
func withoutPassword(url string) string {
	scheme, rest, _ := strings.Cut(postgres.Redact(url), "://")
	if credentials, place, found := strings.Cut(rest, "@"); found {
		user, _, _ := strings.Cut(credentials, ":")
		rest = user + "@" + place
	}
	rest, chain, hasChain := strings.Cut(rest, "#")
	rest, query, _ := strings.Cut(rest, "?")
	params := slices.DeleteFunc(strings.Split(query, "&"), func(param string) bool {
		name, _, _ := strings.Cut(param, "=")
		return param == "" || strings.Contains(strings.ToLower(name), "password")
	})
	if len(params) > 0 {
		rest += "?" + strings.Join(params, "&")
	}
	if hasChain {
		rest += "#" + chain
	}
	return scheme + "://" + rest
}
