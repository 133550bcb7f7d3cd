package postgres

import (
	"context"
	"errors"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/keyturn/keyturn/fault"
)

const hintServer = "check that the server is running and can be reached, then try again"

// explain describes an error of the driver. ctx is the caller's, without our
// own time limit.
func (s *server) explain(ctx context.Context, err error) *fault.Error {
	var e *fault.Error
	refusal, refused := errors.AsType[*pgconn.PgError](err)
	switch {
	case ctx.Err() != nil:
		e = fault.New(fault.Network, "interrupted", "stopped waiting for PostgreSQL: %w", ctx.Err())
	case refused:
		e = explainRefusal(refusal)
	case pgconn.Timeout(err), errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		e = fault.New(fault.Network, "database-timeout", "PostgreSQL did not answer in time (the limit is %s)", s.timeout).
			WithHint("check the server, or allow more time with the URL's timeout parameter")
	default:
		// Not wrapped: the driver's error holds its configuration, password included.
		cause := strings.Join(strings.Fields(err.Error()), " ")
		e = fault.New(fault.Network, "database-unreachable", "no connection to PostgreSQL: %s", cause).WithHint(hintServer)
	}
	return e.At(s.name, 0)
}

// explainRefusal sorts the server's errors by SQLSTATE.
func explainRefusal(cause *pgconn.PgError) *fault.Error {
	is := func(prefixes ...string) bool {
		for _, p := range prefixes {
			if strings.HasPrefix(cause.Code, p) {
				return true
			}
		}
		return false
	}
	as := func(kind fault.Kind, code, hint string) *fault.Error {
		return fault.New(kind, code, "PostgreSQL says: %s (SQLSTATE %s)", cause.Message, cause.Code).WithHint("%s", hint)
	}
	switch {
	case is("08", "57", "53300"):
		return as(fault.Network, "database-unreachable", hintServer)
	case is("28"):
		return as(fault.Usage, "database-login", "check the user name and the password, which may be given in PGPASSWORD or ~/.pgpass")
	case is("3D000"):
		return as(fault.Usage, "no-database", "check the database's name, or create it with createdb")
	case is("42501"):
		return as(fault.Usage, "database-permission",
			"a reader needs USAGE on the schema keyturn and SELECT on its tables; a writer also INSERT on keyturn.entries; the first writer CREATE on the database")
	case is("25006", "0A000"):
		return as(fault.Signing, "database-read-only", "write to the primary server, not to a standby")
	case is("42704", "22023"):
		return as(fault.Usage, "bad-url", "check the URL's parameters")
	case is("42", "3F"):
		return as(fault.Malformed, "bad-schema", "the schema keyturn is not as keyturn made it: restore it from a backup, or use another database")
	case is("55P03"):
		return as(fault.Signing, "chain-busy", "another writer holds the chain: try again, or allow more time with the URL's timeout parameter")
	case is("23505"):
		return as(fault.Signing, "chain-conflict", "something added to the chain without taking its lock: verify the chain, then try again")
	case is("53100"):
		return as(fault.Signing, "database-full", "free some space on the server, then try again")
	default:
		return as(fault.Signing, "database-failed", "the server's log may say more")
	}
}
