// Package testdns runs a real BIND for a test, on loopback and without recursion.
//
// The key "update" may write TXT records in example.test, and nobody may write in
// locked.test. example.test starts with these names:
//
//	alias                 a CNAME for many.example.test
//	outward               a CNAME for a name in no zone of the server's
//	delegated             a zone cut
//	rotate.cluster.full   100 TXT records, which is BIND's limit
//	rotate.dmp            two TXT values that are no records
package testdns

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

// A Server is a BIND with zones of its own, which outlast Stop and Start.
type Server struct {
	Addr    string
	KeyFile string
	Secret  string // the key's, in base64

	t          testing.TB
	named, dir string
	stop       func()
}

// Listen returns the TCP and the UDP socket of one free port of loopback.
func Listen(t testing.TB) (net.Listener, net.PacketConn) {
	t.Helper()
	for {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		if p, err := net.ListenPacket("udp", l.Addr().String()); err == nil {
			return l, p
		}
		l.Close()
	}
}

// New starts a server, which is stopped when the test ends.
func New(t testing.TB) *Server {
	t.Helper()
	s := &Server{t: t, named: testenv.Program(t, "named"), dir: t.TempDir(), Secret: base64.StdEncoding.EncodeToString([]byte(rand.Text())), stop: func() {}}
	l, p := Listen(t)
	s.Addr, s.KeyFile = l.Addr().String(), filepath.Join(s.dir, "key.conf")
	const apex = "$TTL 60\n@ SOA ns hostmaster 1 60 60 600 60\n@ NS ns\nns A 127.0.0.1\n"
	zone := apex + "alias CNAME many\noutward CNAME other.test.\ndelegated NS ns\nrotate.dmp TXT \"v=spf1 -all\"\nrotate.dmp TXT \"v=dmp1;t=rotation;\\255\"\n"
	for i := range 100 {
		zone += fmt.Sprintf("rotate.cluster.full TXT \"junk %d\"\n", i)
	}
	for name, content := range map[string]string{
		"example.db": zone, "locked.db": apex,
		"key.conf": fmt.Sprintf("key \"update\" {\n\talgorithm hmac-sha256;\n\tsecret %q;\n};\n", s.Secret),
		"named.conf": fmt.Sprintf(`include %q;
controls { };
options { directory %q; pid-file none; session-keyfile none; listen-on port %d { 127.0.0.1; }; listen-on-v6 { none; };
	recursion no; notify no; dnssec-validation no; };
zone "example.test" { type primary; file "example.db"; update-policy { grant update zonesub TXT; }; };
zone "locked.test" { type primary; file "locked.db"; };
`, s.KeyFile, s.dir, l.Addr().(*net.TCPAddr).Port),
	} {
		if err := os.WriteFile(filepath.Join(s.dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	l.Close()
	p.Close()
	t.Cleanup(s.Stop)
	s.Start()
	return s
}

// Start runs a stopped server, and returns once it has loaded its zones.
func (s *Server) Start() {
	s.t.Helper()
	log, err := os.Create(filepath.Join(s.dir, "log"))
	if err != nil {
		s.t.Fatal(err)
	}
	defer log.Close()
	cmd := exec.Command(s.named, "-g", "-n", "1", "-c", filepath.Join(s.dir, "named.conf"))
	cmd.Dir, cmd.Stderr = s.dir, log
	s.stop = testenv.Start(s.t, cmd)
	var said []byte
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline) && !strings.Contains(string(said), "exiting"); time.Sleep(10 * time.Millisecond) {
		if said, _ = os.ReadFile(log.Name()); strings.Contains(string(said), " running\n") {
			return
		}
	}
	s.t.Fatalf("BIND did not start:\n%s", said)
}

// Stop ends the server, if it runs.
func (s *Server) Stop() { s.stop() }
