package testpg

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

// The pool is small, and is wiped after each transaction, so that nothing can rely on its session.
const poolerConfig = `
[databases]
%[1]s = host=127.0.0.1 port=%[2]d
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %[3]d
unix_socket_dir =
auth_type = %[4]s
auth_file = users
pool_mode = transaction
default_pool_size = 4
server_reset_query = DISCARD ALL
server_reset_query_always = 1
`

// NewPooler starts PgBouncer in transaction mode in front of the database at url, and returns
// the URL that goes through it. authType is PgBouncer's auth_type, such as "scram-sha-256".
func (s *Server) NewPooler(url, authType string) string {
	s.t.Helper()
	program, err := exec.LookPath("pgbouncer")
	if err != nil {
		program, err = exec.LookPath("/usr/sbin/pgbouncer")
	}
	if err != nil {
		testenv.Missing(s.t, "needs PgBouncer: no pgbouncer in /usr/sbin or on PATH")
	}
	database := s.SQL(url, "SELECT current_database()")
	pooler := prepare(s.t, s.password)
	pooler.bin = filepath.Dir(program)
	pooler.WriteFile("users", fmt.Appendf(nil, "%q %q\n", superuser, s.password))
	pooler.onFreePort(func() error {
		pooler.WriteFile("pgbouncer.ini", fmt.Appendf(nil, poolerConfig, database, s.port, pooler.port, authType))
		return pooler.launch(pooler.command("pgbouncer", "pgbouncer.ini"), func() bool {
			log, _ := os.ReadFile(filepath.Join(pooler.dir, "log"))
			return strings.Contains(string(log), "process up")
		})
	})
	return pooler.url(database)
}

// WriteFile makes a file that only the server can read, and returns its path.
func (s *Server) WriteFile(name string, data []byte) string {
	s.t.Helper()
	path := filepath.Join(s.dir, name)
	s.check(os.WriteFile(path, data, 0o600))
	runAs(s.t, path)
	return path
}
