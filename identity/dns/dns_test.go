package dns

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	wire "github.com/miekg/dns"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/internal/testing/testdns"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func code(err error) string {
	if err == nil {
		return ""
	}
	return fault.From(err, 0, "other").Code
}

func TestAgainstBIND(t *testing.T) {
	t.Parallel()
	bind := testdns.New(t)
	good := must(ParseKeyFile(must(os.ReadFile(bind.KeyFile))))
	updater, resolver := &Updater{Server: bind.Addr, Key: good}, Resolver{Server: bind.Addr}

	// Far more than one UDP answer holds, with every awkward byte.
	var records []Record
	var want []string
	for i := range 12 {
		want = append(want, fmt.Sprintf("%02d;\"\\\xff\x00 %s", i, strings.Repeat("x", 600)))
		records = append(records, Record{"many.example.test", want[i], time.Minute})
	}
	for range 2 {
		if err := updater.Publish(t.Context(), records); err != nil {
			t.Fatal(err)
		}
	}
	for _, name := range []string{"MANY.example.test.", "alias.example.test"} {
		if got := must(resolver.TXT(t.Context(), name)); !slices.Equal(slices.Sorted(slices.Values(got)), want) {
			t.Errorf("%s has %q", name, got)
		}
	}
	for name, want := range map[string]string{
		"absent.example.test": "", "ns.example.test": "",
		"other.test": "lookup-failed", "x.delegated.example.test": "lookup-failed", "outward.example.test": "lookup-failed",
	} {
		if got, err := resolver.TXT(t.Context(), name); got != nil || code(err) != want {
			t.Errorf("%s: %q, %v", name, got, err)
		}
	}

	for _, c := range []struct {
		updater          Updater
		name, code, hint string
	}{
		{Updater{Key: must(NewTSIGKey("update", "HMAC-SHA256", []byte("wrong")))}, "a.example.test", "tsig-rejected", "secret"},
		{Updater{Key: must(NewTSIGKey("unknown", "hmac-sha256", []byte("wrong")))}, "a.example.test", "tsig-rejected", "no key of that name"},
		{Updater{Key: good}, "a.locked.test", "update-refused", "update-policy"},
		{Updater{Key: good, Zone: "other.test"}, "a.other.test", "wrong-zone", "primary"},
		{Updater{Key: good, Timeout: 2 * time.Second}, "alias.example.test", "not-confirmed", "CNAME"},
		{Updater{Key: good}, "rotate.cluster.full.example.test", "record-set-full", "max-records-per-type"},
	} {
		c.updater.Server = bind.Addr
		err := c.updater.Publish(t.Context(), []Record{{c.name, "new", time.Minute}})
		if code(err) != c.code || !strings.Contains(fault.All(err)[0].Hint, c.hint) {
			t.Errorf("%s: %v, want %s", c.name, err, c.code)
		}
	}

	bind.Stop()
	if _, err := resolver.TXT(t.Context(), "absent.example.test"); code(err) != "lookup-failed" {
		t.Errorf("a stopped server: %v", err)
	}
}

func TestPublishingToAZoneWithInlineSigning(t *testing.T) {
	t.Parallel()
	bind := testdns.New(t)
	updater := &Updater{Server: bind.Addr, Key: must(ParseKeyFile(must(os.ReadFile(bind.KeyFile))))}
	for i := range 24 {
		record := Record{Name: fmt.Sprintf("name%d.signed.test", i), Value: "new", TTL: time.Minute}
		if err := updater.Publish(t.Context(), []Record{record}); err != nil {
			t.Fatalf("update %d: %v", i, err)
		}
		if served := must(Resolver{Server: bind.Addr}.TXT(t.Context(), record.Name)); len(served) != 1 {
			t.Fatalf("update %d was reported as done, and the server has %q", i, served)
		}
	}
}

// serve answers over TCP alone. Datagrams go unanswered.
func serve(t *testing.T, answer func(*wire.Msg) *wire.Msg) string {
	l, silent := testdns.Listen(t)
	server := &wire.Server{Listener: l, Handler: wire.HandlerFunc(func(w wire.ResponseWriter, q *wire.Msg) {
		if m := answer(new(wire.Msg).SetReply(q)); m != nil {
			_ = w.WriteMsg(m)
		}
	})}
	go func() { _ = server.ActivateAndServe() }()
	t.Cleanup(func() { l.Close(); silent.Close() })
	return l.Addr().String()
}

func TestNoFailureLooksLikeNoRecords(t *testing.T) {
	t.Parallel()
	subject := must(identity.ParseSubject(identity.User, "alice@example.test"))
	for name, spoil := range map[string]func(*wire.Msg) *wire.Msg{
		"":         func(m *wire.Msg) *wire.Msg { return m },
		"silent":   func(*wire.Msg) *wire.Msg { return nil },
		"servfail": func(m *wire.Msg) *wire.Msg { m.Rcode = wire.RcodeServerFailure; return m },
		"cut":      func(m *wire.Msg) *wire.Msg { m.Truncated = true; return m },
		"lame":     func(m *wire.Msg) *wire.Msg { m.Authoritative = false; return m },
		"question": func(m *wire.Msg) *wire.Msg { m.Question[0].Name = "x."; return m },
		"owner":    func(m *wire.Msg) *wire.Msg { m.Answer = []wire.RR{Record{Name: "x", Value: "y"}.rr()}; return m },
		"loop": func(m *wire.Msg) *wire.Msg {
			m.Answer = []wire.RR{must(wire.NewRR(m.Question[0].Name + " CNAME " + m.Question[0].Name))}
			return m
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := serve(t, func(m *wire.Msg) *wire.Msg {
				if m.Authoritative = true; strings.HasPrefix(m.Question[0].Name, "rotate.id-") { // the second name only
					return spoil(m)
				}
				return m
			})
			if _, err := (Resolver{server, 2 * time.Second}).Rotations(t.Context(), subject); (code(err) == "lookup-failed") != (name != "") {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestEveryRotationNameIsRead(t *testing.T) {
	t.Parallel()
	subject := must(identity.ParseSubject(identity.User, "alice@example.test"))
	names := []string{
		"rotate.dmp.example.test.",
		"rotate.id-2bd806c97f0e00af.example.test.",
		"rotate.dmp.2bd806c97f0e00af.example.test.",
	}
	lookUp := func(failing string) ([]string, error) {
		server := serve(t, func(m *wire.Msg) *wire.Msg {
			name := m.Question[0].Name
			m.Authoritative = true
			if name == failing {
				m.Rcode = wire.RcodeServerFailure
			} else {
				m.Answer = []wire.RR{Record{Name: name, Value: name}.rr()}
			}
			return m
		})
		return Resolver{Server: server}.Rotations(t.Context(), subject)
	}
	if values, err := lookUp(""); err != nil || !slices.Equal(values, names) {
		t.Errorf("got %q and %v, want %q", values, err, names)
	}
	for _, name := range names {
		if _, err := lookUp(name); code(err) != "lookup-failed" {
			t.Errorf("%s failed, and the error is %v", name, err)
		}
	}
}

func TestTheLongestHostCanBeLookedUp(t *testing.T) {
	t.Parallel()
	server := serve(t, func(m *wire.Msg) *wire.Msg {
		m.Authoritative = true
		return m
	})
	for size, wantNames := range map[int]int{225: 3, 226: 2} {
		host := strings.Repeat(strings.Repeat("a", 49)+".", 4) + strings.Repeat("b", size-200)
		subject := must(identity.ParseSubject(identity.User, "alice@"+host))
		if got := len(subject.RotationNames()); got != wantNames {
			t.Errorf("a host of %d bytes has %d names, want %d", size, got, wantNames)
		}
		if _, err := (Resolver{Server: server}).Rotations(t.Context(), subject); err != nil {
			t.Errorf("a host of %d bytes: %v", size, err)
		}
	}
}

func TestNode(t *testing.T) {
	t.Parallel()
	got := make(chan string, 10)
	node := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch token := r.Header.Get("Authorization"); token {
		case "Bearer good":
			got <- r.Method + " " + r.URL.Path + " " + string(must(io.ReadAll(r.Body)))
			w.WriteHeader(http.StatusCreated)
		case "Bearer moved":
			http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
		case "Bearer stale":
			http.Error(w, "unknown: "+token, http.StatusUnauthorized)
		}
	}))
	defer node.Close()
	records := []Record{{"rotate._dmp.example.test", "v", time.Hour}}
	for token, want := range map[string]string{"good": "", "moved": "update-failed", "stale": "update-refused", "only200": "update-failed"} {
		if err := (&Node{Endpoint: node.URL + "/", Token: token}).Publish(t.Context(), records); code(err) != want || strings.Contains(fmt.Sprint(err), token) {
			t.Errorf("%s: %v", token, err)
		}
	}
	if request := <-got; request != `POST /v1/records/rotate._dmp.example.test {"value":"v","ttl":3600}` {
		t.Error(request)
	}
	if err := (&Node{Endpoint: "http://node.invalid", Token: "t"}).Publish(t.Context(), nil); code(err) != "bad-endpoint" {
		t.Errorf("a token in the clear: %v", err)
	}
}

func TestPortIsAdded(t *testing.T) {
	for in, want := range map[string]string{"ns.test": "ns.test", "::1": "::1", "[::1]": "::1"} {
		if got := withPort(in); got != net.JoinHostPort(want, "53") {
			t.Errorf("%s: %s", in, got)
		}
	}
}

func FuzzParseKeyFile(f *testing.F) {
	const plain = "key \"update\" {\n\talgorithm hmac-sha256;\n\tsecret \"//8vL3NlY3JldA==\";\n};\n"
	for _, s := range []string{plain, "\ufeff# note\r\n" + plain, "/* a\nb */ KEY update{secret \"//8vL3NlY3JldA==\";algorithm \"HMAC-SHA256\"}; // c"} {
		if k, err := ParseKeyFile([]byte(s)); err != nil || k.name != "update." || k.secret() != "//8vL3NlY3JldA==" {
			f.Errorf("%q: %v", s, err)
		}
		f.Add([]byte(s))
	}
	for _, s := range []string{"", plain + plain, strings.Replace(plain, "sha256", "md5", 1), strings.Replace(plain, "secret", "algorithm", 1)} {
		if _, err := ParseKeyFile([]byte(s)); code(err) != "bad-tsig-key" {
			f.Errorf("%q: %v", s, err)
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		k, err := ParseKeyFile(data)
		if shown := fmt.Sprintf("%#v", k); err == nil && len(k.secret()) > 12 && !strings.Contains(k.name, k.secret()) && strings.Contains(shown, k.secret()) {
			t.Errorf("the secret shows in %s", shown)
		}
	})
}
