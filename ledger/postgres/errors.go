package postgres

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/keyturn/keyturn/fault"
)

const hintServer = "check that the server is running and can be reached, then try again"

// explain describes an error of the driver. ctx is the caller's, without our
// own time limit.
func (s *server) explain(ctx context.Context, err error) *fault.Error {
	if ctx.Err() != nil {
		return fault.New(fault.Network, "interrupted", "stopped waiting for PostgreSQL: %w", ctx.Err()).At(s.name, 0)
	}
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		return explainRefusal(refusal).At(s.name, 0)
	}
	if pgconn.Timeout(err) || errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		return fault.New(fault.Network, "database-timeout",
			"PostgreSQL did not answer in time (the limit is %s)", s.timeout).
			At(s.name, 0).WithHint("check the server, or allow more time with the URL's timeout parameter")
	}
	// The driver's error is not wrapped, since it holds its configuration, password included.
	cause := strings.Join(strings.Fields(err.Error()), " ")
	return fault.New(fault.Network, "database-unreachable", "no connection to PostgreSQL: %s", cause).
		At(s.name, 0).WithHint(hintServer)
}

// explainRefusal sorts the server's errors by SQLSTATE. Two characters name a whole class of them.
func explainRefusal(cause *pgconn.PgError) *fault.Error {
	stateIs := func(prefixes ...string) bool {
		return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(cause.Code, prefix) })
	}
	refusal := func(kind fault.Kind, code, hint string) *fault.Error {
		return fault.New(kind, code, "PostgreSQL says: %s (SQLSTATE %s)", cause.Message, cause.Code).WithHint("%s", hint)
	}
	switch {
	case stateIs("08", "57", "53300"): // a broken connection, a shutdown, or too many connections
		return refusal(fault.Network, "database-unreachable", hintServer)
	case stateIs("28"):
		return refusal(fault.Usage, "database-login",
			"check the user name and the password, which may be given in PGPASSWORD or ~/.pgpass")
	case stateIs("3D000"):
		return refusal(fault.Usage, "no-database", "check the database's name, or create it with createdb")
	case stateIs("42501"):
		return refusal(fault.Usage, "database-permission",
			"a reader needs USAGE on the schema keyturn and SELECT on its tables; "+
				"a writer also INSERT on keyturn.entries; the first writer CREATE on the database")
	case stateIs("25006", "0A000"):
		return refusal(fault.Signing, "database-read-only", "write to the primary server, not to a standby")
	case stateIs("42704", "22023"): // an unknown setting, or a bad value for one
		return refusal(fault.Usage, "bad-url", "check the URL's parameters")
	case stateIs("42", "3F"): // a missing table, column or schema, among others
		return refusal(fault.Malformed, "bad-schema",
			"the schema keyturn is not as keyturn made it: restore it from a backup, or use another database")
	case stateIs("55P03"): // the wait for a lock timed out
		return refusal(fault.Signing, "chain-busy",
			"another writer holds the chain: try again, or allow more time with the URL's timeout parameter")
	case stateIs("23505"): // a position is taken
		return refusal(fault.Signing, "chain-conflict",
			"something added to the chain without taking its lock: verify the chain, then try again")
	case stateIs("53100"):
		return refusal(fault.Signing, "database-full", "free some space on the server, then try again")
	default:
		return refusal(fault.Signing, "database-failed", "the server's log may say more")
	}
}
