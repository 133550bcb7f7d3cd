// Package testdns runs a real BIND for a test, on loopback and without recursion.
//
// The key "update" may write TXT records in example.test, in signed.test, which has inline
// DNSSEC signing, and in wild.test, which has a wildcard TXT record. Nobody may write in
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

const apex = `$TTL 60
@ SOA ns hostmaster 1 60 60 600 60
@ NS ns
ns A 127.0.0.1
`

const exampleRecords = `alias CNAME many
outward CNAME other.test.
delegated NS ns
rotate.dmp TXT "v=spf1 -all"
rotate.dmp TXT "v=dmp1;t=rotation;\255"
`

// config takes the key's file, the server's folder and its port.
const config = `include %q;
controls { };
options {
	directory %q; pid-file none; session-keyfile none;
	listen-on port %d { 127.0.0.1; }; listen-on-v6 { none; };
	recursion no; notify no; dnssec-validation no;
};
zone "example.test" { type primary; file "example.db"; update-policy { grant update zonesub TXT; }; };
zone "wild.test" { type primary; file "wild.db"; update-policy { grant update zonesub TXT; }; };
zone "signed.test" {
	type primary; file "signed.db"; update-policy { grant update zonesub TXT; };
	dnssec-policy default; inline-signing yes;
};
zone "locked.test" { type primary; file "locked.db"; };
`

// New starts a server, which is stopped when the test ends.
func New(t testing.TB) *Server {
	t.Helper()
	s := &Server{
		Secret: base64.StdEncoding.EncodeToString([]byte(rand.Text())),
		t:      t,
		named:  testenv.Program(t, "named"),
		dir:    t.TempDir(),
		stop:   func() {},
	}
	l, p := Listen(t)
	s.Addr = l.Addr().String()
	s.KeyFile = filepath.Join(s.dir, "key.conf")
	s.writeFiles(l.Addr().(*net.TCPAddr).Port)
	l.Close()
	p.Close()
	t.Cleanup(s.Stop)
	s.Start()
	return s
}

func (s *Server) writeFiles(port int) {
	s.t.Helper()
	var fullName strings.Builder
	for i := range 100 {
		fmt.Fprintf(&fullName, "rotate.cluster.full TXT \"junk %d\"\n", i)
	}
	files := map[string]string{
		"example.db": apex + exampleRecords + fullName.String(),
		"wild.db":    apex + "* TXT \"v=spf1 -all\"\n",
		"signed.db":  apex,
		"locked.db":  apex,
		"key.conf":   fmt.Sprintf("key \"update\" {\n\talgorithm hmac-sha256;\n\tsecret %q;\n};\n", s.Secret),
		"named.conf": fmt.Sprintf(config, s.KeyFile, s.dir, port),
	}
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(s.dir, name), []byte(content), 0o600); err != nil {
			s.t.Fatal(err)
		}
	}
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
