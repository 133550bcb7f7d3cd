package postgres

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"

	"github.com/keyturn/keyturn/fault"
)

const schemaVersion = 1

const (
	// CREATE SCHEMA IF NOT EXISTS would demand the right to create it even if it exists.
	createSchema = `CREATE SCHEMA keyturn;`

	createTables = `
		CREATE TABLE keyturn.schema_version (version integer PRIMARY KEY);
		INSERT INTO keyturn.schema_version VALUES (%d);
		CREATE TABLE keyturn.entries (
			chain    text COLLATE "C" NOT NULL,
			position bigint NOT NULL CHECK (position > 0),
			entry    bytea NOT NULL,
			PRIMARY KEY (chain, position)
		);`

	selectVersion = `SELECT coalesce(max(version), 0)::bigint FROM keyturn.schema_version`

	// This reads the catalog's tables, since a connection's cache of them may be
	// out of date after it has waited for a lock.
	findSchema = `
		SELECT (SELECT count(*) FROM pg_class WHERE relnamespace = n.oid AND relname IN ('schema_version', 'entries'))
		FROM pg_namespace n WHERE nspname = 'keyturn'`
)

// A schemaState says how much of the schema keyturn exists.
type schemaState int

const (
	schemaAbsent schemaState = iota
	schemaEmpty              // it has none of our tables
	schemaReady
)

// schema reports how much of the schema exists, and refuses any other version.
func (t *tx) schema(ctx context.Context) (schemaState, error) {
	tables, exists, err := t.queryInteger(ctx, findSchema)
	if err != nil {
		return schemaAbsent, err
	}
	if !exists {
		return schemaAbsent, nil
	}
	if tables == 0 {
		return schemaEmpty, nil
	}
	version, _, err := t.queryInteger(ctx, selectVersion)
	if err != nil {
		return schemaAbsent, err
	}
	if version > schemaVersion {
		return schemaAbsent, fault.New(fault.Malformed, "newer-format",
			"the database has version %d of the ledger's schema, and this keyturn knows version %d",
			version, schemaVersion).
			At(t.server.name, 0).WithHint("upgrade keyturn")
	}
	if version != schemaVersion {
		return schemaAbsent, t.server.damaged("it records no version")
	}
	return schemaReady, nil
}

// create makes the schema. It looks again under a lock, since the writer of another
// chain may have made it meanwhile.
func (t *tx) create(ctx context.Context) error {
	if err := t.exec(ctx, lock("schema")); err != nil {
		return err
	}
	state, err := t.schema(ctx)
	if err != nil {
		return err
	}
	if state == schemaReady {
		return nil
	}
	script := fmt.Sprintf(createTables, schemaVersion)
	if state == schemaAbsent {
		script = createSchema + script
	}
	return t.exec(ctx, script)
}

// lock returns a statement that holds an advisory lock until the transaction
// ends. Unlike a row's lock, it needs no right to UPDATE. Every release of
// keyturn must derive the same number from the same name.
func lock(name string) string {
	sum := sha256.Sum256([]byte("keyturn " + name))
	return fmt.Sprintf("SELECT pg_advisory_xact_lock(%d);", int64(binary.BigEndian.Uint64(sum[:])))
}
