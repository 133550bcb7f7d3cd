package proxy

import (
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestOnlyTrustedServersNameTheClient(t *testing.T) {
	p := &Proxy{}
	for _, text := range []string{"10.0.0.0/8", "fd00::1"} {
		network, err := ParseNetwork(text)
		if err != nil {
			t.Fatal(err)
		}
		p.cfg.TrustedProxies = append(p.cfg.TrustedProxies, network)
	}
	for _, c := range []struct{ peer, headerLines, want string }{
		{"192.0.2.1:1", "198.51.100.1", "192.0.2.1"},
		{"10.0.0.1:1", "", "10.0.0.1"},
		{"10.0.0.1:1", "203.0.113.9, 198.51.100.1", "198.51.100.1"},
		{"10.0.0.1:1", "203.0.113.9\n198.51.100.1,10.0.0.2", "198.51.100.1"},
		{"10.0.0.1:1", "10.0.0.3, 10.0.0.2", "10.0.0.3"},
		{"10.0.0.1:1", "203.0.113.9, unknown, 10.0.0.2", "10.0.0.2"},
		{"10.0.0.1:1", "203.0.113.9,", "10.0.0.1"},
		{"[::ffff:10.0.0.1]:1", "198.51.100.1:443", "198.51.100.1"},
		{"[fd00::1%eth0]:1", "[2001:db8::1]:443", "2001:db8::1"},
		{"[fd00::2]:1", "198.51.100.1", "fd00::2"},
	} {
		r := &http.Request{RemoteAddr: c.peer, Header: http.Header{forwardedForHeader: strings.Split(c.headerLines, "\n")}}
		if got := p.clientAddress(r).String(); got != c.want {
			t.Errorf("%q from %s: got %s, want %s", c.headerLines, c.peer, got, c.want)
		}
	}
	for _, bad := range []string{"", "localhost", "10.0.0.1:80", "10.0.0.1/8", "10.0.0.0/33", "::ffff:10.0.0.0/104"} {
		if _, err := ParseNetwork(bad); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
	everyone := Config{TrustedProxies: []netip.Prefix{netip.MustParsePrefix("::/0")}}
	if w := everyone.Warnings(); len(w) != 1 || w[0].Code != "doubtful-network" {
		t.Errorf("trusting everyone drew %v", w)
	}
}

func TestParseLimit(t *testing.T) {
	for text, want := range map[string]Limit{"none": {}, "20/s": {20, time.Second}, "5/90m": {5, 90 * time.Minute}} {
		if got, err := ParseLimit(text); got != want || err != nil {
			t.Errorf("%s: got %v, %v", text, got, err)
		}
	}
	for _, bad := range []string{"", "20", "0/s", "-1/s", "1.5/s", "1/0s", "1/day"} {
		if _, err := ParseLimit(bad); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}

func TestEachClientHasItsOwnAllowance(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := mustNew(t, Config{
			Upstream:    &url.URL{Scheme: "http", Host: "upstream"},
			Verify:      verifyHeader,
			ClientLimit: Limit{Requests: 1, Per: time.Minute},
		})
		expect := func(peer string, status int) *httptest.ResponseRecorder {
			t.Helper()
			w := httptest.NewRecorder()
			r := httptest.NewRequest(http.MethodGet, "/", nil)
			r.RemoteAddr = peer
			p.ServeHTTP(w, r)
			if w.Code != status {
				t.Fatalf("%s: got %d, want %d", peer, w.Code, status)
			}
			return w
		}
		for _, peer := range []string{"192.0.2.1:1", "192.0.2.2:1", "[2001:db8::1]:1", "[2001:db8:0:1::1]:1"} {
			expect(peer, http.StatusUnauthorized)
		}
		expect("[64:ff9b::198.51.100.1]:1", http.StatusUnauthorized)
		expect("[64:ff9b::198.51.100.2]:1", http.StatusUnauthorized)
		expect("[64:ff9b::198.51.100.2]:2", http.StatusTooManyRequests)
		expect("[2001:db8::ffff]:2", http.StatusTooManyRequests)
		time.Sleep(20500 * time.Millisecond)
		refused := expect("[::ffff:192.0.2.1]:2", http.StatusTooManyRequests)
		seconds, _ := strconv.Atoi(refused.Header().Get("Retry-After"))
		if seconds != 40 || !strings.Contains(refused.Body.String(), `"client-rate-limited"`) {
			t.Errorf("got %v %s", refused.Header(), refused.Body)
		}
		time.Sleep(time.Duration(seconds) * time.Second)
		expect("192.0.2.1:1", http.StatusUnauthorized)
	})
}

func TestALimiterIsBoundedAndRemembersWhoKeepsComing(t *testing.T) {
	l := limiter[int]{limit: Limit{Requests: 1, Per: 24 * time.Hour}}
	const persistent = -1
	l.charge(persistent)
	for key := range 3 * generationSize {
		if _, ok := l.charge(key); !ok {
			t.Fatalf("the new key %d was refused", key)
		}
		if key%1000 != 0 {
			continue
		}
		if _, ok := l.charge(persistent); ok {
			t.Fatalf("an allowance was renewed by %d other keys", key)
		}
	}
	if n := len(l.recent) + len(l.older); n > 2*generationSize {
		t.Errorf("%d keys are held", n)
	}
}
