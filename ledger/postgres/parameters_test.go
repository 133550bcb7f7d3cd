package postgres_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	neturl "net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/testing/testpg"
	"github.com/keyturn/keyturn/ledger/postgres"
)

// A login is the parts of a test server's URL.
type login struct{ user, password, port, database string }

func loginOf(url string) login {
	u, err := neturl.Parse(url)
	must(err)
	password, _ := u.User.Password()
	return login{user: u.User.Username(), password: password, port: u.Port(), database: u.Path[1:]}
}

func wantOpens(t *testing.T, address string) {
	t.Helper()
	s, err := postgres.Open(t.Context(), address)
	if err != nil {
		t.Error(err)
		return
	}
	defer s.Close()
	add(t, s, "{}")
}

func wantRefused(t *testing.T, address, name string) {
	t.Helper()
	_, err := postgres.Open(t.Context(), address)
	e := wantFault(t, err, fault.Usage, "bad-url")
	wantNoPassword(t, e)
	if !strings.Contains(e.Message, name) || strings.Contains(e.Message, "SQLSTATE") {
		t.Errorf("%q does not refuse %s by name", e.Message, name)
	}
}

func writeFile(t *testing.T, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	must(os.MkdirAll(filepath.Dir(path), 0o700))
	must(os.WriteFile(path, []byte(text), 0o600))
	return path
}

func testParameters(t *testing.T, pg *testpg.Server, url string) {
	for _, more := range []string{
		"keepalives=1&keepalives_idle=30&keepalives_interval=5&keepalives_count=3&tcp_user_timeout=9000",
		"gssencmode=disable&gsslib=gssapi&gssdelegation=0&krbsrvname=postgres",
		"gssencmode=prefer&sslcompression=0&sslsni=1&requiressl=0&replication=false",
		"sslcrl=&requirepeer=&hostaddr=&options=&ssl_min_protocol_version=TLSv1.2",
		"load_balance_hosts=random&client_encoding=auto&channel_binding=prefer&require_auth=scram-sha-256",
		"application_name=me@work&options=-c%20work_mem%3D8MB&search_path=public",
		"host=name.invalid&hostaddr=127.0.0.1",
	} {
		wantOpens(t, url+"&chain=a&"+more)
	}
	for _, more := range []string{
		"gssencmode=require", "gssencmode=requir", "requirepeer=postgres", "sslcrl=list", "sslcrldir=lists",
		"requiressl=1", "replication=database", "oauth_issuer=x&oauth_client_secret=hunter2", "scram_client_key=hunter2",
		"ssl_min_protocol_version=TLSv9", "ssl_max_protocol_version=TLSv1", "load_balance_hosts=fair",
		"hostaddr=name.invalid", "hostaddr=127.0.0.1,127.0.0.1",
	} {
		name, _, _ := strings.Cut(more, "=")
		wantRefused(t, url+"&chain=a&"+more, name)
	}

	open(t, url+"&fallback_application_name=spare", "a")
	pg.Await("SELECT count(*) = 1 FROM pg_stat_activity WHERE application_name = 'spare'")

	l := loginOf(url)
	keywords := fmt.Sprintf(`hostaddr=127.0.0.1 port = %s user=%s password='%s' dbname=%s keepalives=1`,
		l.port, l.user, l.password, l.database)
	wantOpens(t, keywords+` chain='it\'s a b' timeout=1m`)
	wantEntries(t, open(t, url, "it's a b"), "{}")
	wantRefused(t, keywords+" password='x hunter2' chain=a gssencmode=require", "gssencmode")
	wantRefused(t, keywords+" password=hunter2", "chain=")
}

func testEnvironment(t *testing.T, _ *testpg.Server, url string) {
	l := loginOf(url)
	t.Run("Variables", func(t *testing.T) {
		t.Setenv("PGGSSENCMODE", "require")
		wantRefused(t, url+"#a", "PGGSSENCMODE")
		url := url + "&gssencmode=disable"
		// These two have no bearing on a TCP connection without TLS.
		t.Setenv("PGREQUIREPEER", "postgres")
		t.Setenv("PGSSLCRL", "list")
		wantOpens(t, url+"#a")
		wantRefused(t, url+"&host="+t.TempDir()+"#a", "PGREQUIREPEER")
		wantRefused(t, url+"&sslmode=require#a", "PGSSLCRL")
		t.Setenv("PGHOSTADDR", "127.0.0.1")
		wantOpens(t, url+"&host=name.invalid#a")
	})
	t.Run("Services", func(t *testing.T) {
		service := fmt.Sprintf("host=127.0.0.1\nport=%s\nuser=%s\npassword=%s\ndbname=%s\nkeepalives=1\n",
			l.port, l.user, l.password, l.database)
		t.Setenv("PGSERVICEFILE", writeFile(t, "own", "[own]\n"+service+"[strict]\n"+service+"gssencmode=require\n"))
		t.Setenv("PGSYSCONFDIR", filepath.Dir(writeFile(t, "pg_service.conf", "[shared]\n"+service)))
		wantOpens(t, "postgres://?service=own#a")
		wantOpens(t, "service=shared chain=a")
		wantRefused(t, "postgres://?service=strict#a", "gssencmode")
		wantRefused(t, "postgres://?service=absent#a", "absent")
	})
	t.Run("PasswordOfSecondHost", func(t *testing.T) {
		t.Setenv("PGPASSFILE", writeFile(t, "pgpass", fmt.Sprintf("127.0.0.1:%s:*:*:%s\n", l.port, l.password)))
		wantOpens(t, fmt.Sprintf("postgres://%s@/%s?host=%s,127.0.0.1&port=%s#a", l.user, l.database, t.TempDir(), l.port))
	})
}

func testTLS(t *testing.T, pg *testpg.Server, url string) {
	// The server has no TLS yet, and these must not go on without it.
	for _, more := range []string{"requiressl=1", "sslmode=require", "channel_binding=require", "require_auth=md5"} {
		_, err := postgres.Open(t.Context(), url+"&sslmode=prefer&chain=a&"+more)
		if e := wantFault(t, err, fault.Network, "database-unreachable"); !strings.Contains(e.Hint, "TLS") {
			t.Errorf("%s gave %q, with the hint %q", more, e.Message, e.Hint)
		}
	}

	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(err)
	template := &x509.Certificate{
		DNSNames:    []string{"db.invalid"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotAfter:    time.Now().Add(time.Hour),
	}
	certDER, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	must(err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(private)
	must(err)
	cert := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER})
	pg.Set("ssl_cert_file", pg.WriteFile("cert", cert))
	pg.Set("ssl_key_file", pg.WriteFile("key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER})))
	pg.Set("ssl_max_protocol_version", "TLSv1.2")
	pg.Set("ssl", "on")

	url += "&chain=a&sslmode=verify-full&sslrootcert=" + writeFile(t, "root.crt", string(cert))
	wantOpens(t, url+"&channel_binding=require&requiressl=1&ssl_max_protocol_version=TLSv1.2")
	wantOpens(t, url+"&host=db.invalid&hostaddr=127.0.0.1")
	for _, more := range []string{"&host=other.invalid&hostaddr=127.0.0.1", "&ssl_min_protocol_version=TLSv1.3"} {
		_, err := postgres.Open(t.Context(), url+more)
		if e := wantFault(t, err, fault.Network, "database-unreachable"); !strings.Contains(e.Hint, "certificate") {
			t.Errorf("%s gave %q, with the hint %q", more, e.Message, e.Hint)
		}
	}

	t.Setenv("HOME", filepath.Dir(filepath.Dir(writeFile(t, ".postgresql/root.crl", ""))))
	wantRefused(t, url, "root.crl")
	wantOpens(t, url+"&sslcrl=")
}
