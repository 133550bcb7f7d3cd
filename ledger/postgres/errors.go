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

const hintPrimary = "write to the primary; to follow a failover, list all the hosts in the URL " +
	"and add target_session_attrs=read-write"

// errOnlyStandbys says that every host answered, and target_session_attrs ruled each out as read-only.
var errOnlyStandbys = errors.New("each host in the URL is a standby, or is read-only")

// poolerStates gives the SQLSTATE that PostgreSQL would use for a message of PgBouncer,
// which has one SQLSTATE for all its errors, and speaks only English.
var poolerStates = []struct{ words, state string }{
	{"authentication failed", "28P01"},
	{"no such user", "28P01"},
	{"no such database", "3D000"},
	{"unsupported startup parameter", "42704"},
}

// stateOf returns the SQLSTATE that says most about an error.
func stateOf(cause *pgconn.PgError) string {
	if cause.Code != "08P01" {
		return cause.Code
	}
	for _, known := range poolerStates {
		if strings.Contains(strings.ToLower(cause.Message), known.words) {
			return known.state
		}
	}
	return cause.Code
}

// explain describes an error of the driver. ctx is the caller's, without our
// own time limit.
func (s *server) explain(ctx context.Context, err error) *fault.Error {
	if ctx.Err() != nil {
		return fault.New(fault.Network, "interrupted", "stopped waiting for PostgreSQL: %w", ctx.Err()).At(s.name, 0)
	}
	if errors.Is(err, errOnlyStandbys) {
		return fault.New(fault.Signing, "database-read-only", "%w", err).At(s.name, 0).WithHint(hintPrimary)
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
		At(s.name, 0).WithHint("%s", connectionHint(err, cause))
}

// connectionHint goes by the driver's words, as it has no types for most of these failures.
func connectionHint(err error, cause string) string {
	switch {
	case isStandby(err):
		return "only a standby answered: bring the primary back, or try again once a standby is promoted"
	case strings.Contains(cause, "check failed"):
		return "the server does not meet require_auth, channel_binding or sslcertmode: check its TLS and pg_hba.conf"
	case strings.Contains(cause, "tls: "), strings.Contains(cause, "refused TLS"):
		return "check the server's TLS settings and certificate against the URL's sslmode, sslrootcert and host"
	default:
		return hintServer
	}
}

// explainRefusal sorts the server's errors by SQLSTATE. Two characters name a whole class of them.
func explainRefusal(cause *pgconn.PgError) *fault.Error {
	state := stateOf(cause)
	stateIs := func(prefixes ...string) bool {
		return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(state, prefix) })
	}
	refusal := func(kind fault.Kind, code, hint string) *fault.Error {
		return fault.New(kind, code, "PostgreSQL says: %s (SQLSTATE %s)", cause.Message, cause.Code).WithHint("%s", hint)
	}
	switch {
	case stateIs("08", "57", "53300"): // a broken connection, a shutdown, or too many connections
		return refusal(fault.Network, "database-unreachable", hintServer)
	case stateIs("28"):
		return refusal(fault.Usage, "database-login",
			"check the user name and the password, which may be given in PGPASSWORD or PostgreSQL's password file")
	case stateIs("3D000"):
		return refusal(fault.Usage, "no-database", "check the database's name, or create it with createdb")
	case stateIs("42501"):
		return refusal(fault.Usage, "database-permission",
			"a reader needs USAGE on the schema keyturn and SELECT on its tables; "+
				"a writer also INSERT on keyturn.entries; the first writer CREATE on the database")
	case stateIs("25006", "0A000"):
		return fault.New(fault.Signing, "database-read-only",
			"the server is a standby, or is read-only; PostgreSQL says: %s (SQLSTATE %s)", cause.Message, cause.Code).
			WithHint(hintPrimary)
	case stateIs("40001"): // only a standby gives this to a transaction of ours
		return refusal(fault.Signing, "database-failed",
			"the standby ended the read to catch up: try again, read from the primary, or turn on hot_standby_feedback")
	case stateIs("42704", "22023"): // an unknown setting, or a bad value for one
		return refusal(fault.Usage, "bad-url", "check the URL's parameters")
	case stateIs("42", "3F"): // a missing table, column or schema, among others
		return refusal(fault.Malformed, "bad-schema",
			"the schema keyturn is not as keyturn made it: restore it from a backup, or use another database")
	case stateIs("55P03"): // the wait for a lock timed out
		return refusal(fault.Signing, "chain-busy",
			"another writer holds the chain, and may be waiting for a synchronous standby: "+
				"try again, or allow more time with the URL's timeout parameter")
	case stateIs("23505"): // a position is taken
		return refusal(fault.Signing, "chain-conflict",
			"something added to the chain without taking its lock: verify the chain, then try again")
	case stateIs("53100"):
		return refusal(fault.Signing, "database-full", "free some space on the server, then try again")
	default:
		return refusal(fault.Signing, "database-failed", "the server's log may say more")
	}
}
