package delegate

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

// DefaultCustodian is where a custodian listens unless it is told otherwise.
const DefaultCustodian = "http://127.0.0.1:6473"

const (
	custodianTimeout = 30 * time.Second
	maxSessionSize   = 256 << 10

	// renewAhead is less than the custodian's own margin, so that asking then gets
	// a new Permit.
	renewAhead = 30 * time.Second
)

// A Transport is an [http.RoundTripper] that signs each request. It gets a
// session from a custodian when it needs one, and a new one when that is about to
// expire or a service has denied its key. Bodies are held in memory. It must not
// be copied or changed after its first use.
type Transport struct {
	Origin    string   // who the app is to the custodian, such as https://app.example
	Scopes    []string // what it asks for
	Custodian string   // a loopback URL; empty means [DefaultCustodian]

	// Base carries the requests, also to the custodian. Nil means [http.DefaultTransport].
	Base http.RoundTripper

	// Now, unless nil, replaces the clock.
	Now func() time.Time

	mu      sync.Mutex
	session *Session
}

// RoundTrip signs and sends a request. It refuses to follow a redirect to another
// host, which would let one service have a request signed for another.
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	body, err := holdBody(req.Body)
	if err != nil {
		return nil, err
	}
	if err := checkRedirect(req); err != nil {
		return nil, err
	}
	session, err := t.renew(req.Context(), nil)
	if err != nil {
		return nil, err
	}
	resp, err := t.send(session, req, body)
	if err != nil {
		return nil, err
	}
	if !refusesSession(resp) {
		return resp, nil
	}
	next, ok := t.replacement(req.Context(), session)
	if !ok {
		return resp, nil
	}
	_ = resp.Body.Close()
	return t.send(next, req, body)
}

// checkRedirect refuses a request that follows a redirect to another host or scheme.
func checkRedirect(req *http.Request) error {
	if req.Response == nil || req.Response.Request == nil {
		return nil
	}
	from := req.Response.Request.URL
	if from.Host == req.URL.Host && from.Scheme == req.URL.Scheme {
		return nil
	}
	return fault.New(fault.Signing, "foreign-redirect",
		"a redirect from %s to %s is not signed", from.Host, req.URL.Host)
}

// refusesSession reports whether a service has denied the session's key, or found a
// proof expired or too long, so that another session might succeed.
func refusesSession(resp *http.Response) bool {
	if resp.StatusCode != http.StatusUnauthorized {
		return false
	}
	challenge := resp.Header.Get("WWW-Authenticate")
	return strings.Contains(challenge, `"denied"`) ||
		strings.Contains(challenge, `"permit-too-long"`) ||
		strings.Contains(challenge, `-expired"`)
}

// replacement returns a session other than the refused one, if the custodian has one.
func (t *Transport) replacement(ctx context.Context, refused *Session) (*Session, bool) {
	next, err := t.renew(ctx, refused)
	if err != nil {
		return nil, false
	}
	return next, next.proofsText != refused.proofsText
}

// holdBody reads a request's body, which may be nil, and closes it.
func holdBody(body io.ReadCloser) ([]byte, error) {
	if body == nil {
		return nil, nil
	}
	defer body.Close()
	if held, ok := body.(httpx.HeldBody); ok {
		return held.Bytes, nil
	}
	data, err := io.ReadAll(body)
	if err != nil {
		return nil, fault.From(err, fault.Malformed, "unreadable")
	}
	return data, nil
}

// send signs a copy of the request, and sends that.
func (t *Transport) send(s *Session, req *http.Request, body []byte) (*http.Response, error) {
	req = req.Clone(req.Context())
	req.Body = nil
	req.GetBody = nil
	req.ContentLength = int64(len(body))
	if len(body) > 0 {
		req.Body = io.NopCloser(bytes.NewReader(body))
	}
	if err := s.Sign(req, body, t.now()); err != nil {
		return nil, err
	}
	return t.base().RoundTrip(req)
}

func (t *Transport) base() http.RoundTripper { return cmp.Or(t.Base, http.DefaultTransport) }

func (t *Transport) now() time.Time {
	if t.Now == nil {
		return time.Now()
	}
	return t.Now()
}

// Session returns the current session, for its preferences or to seal envelopes.
// If the owner has yet to approve, the error's code is "consent-required".
func (t *Transport) Session(ctx context.Context) (*Session, error) { return t.renew(ctx, nil) }

// renew returns the current session. It first asks the custodian for a new one if there
// is none, if it is about to expire, or if it is the refused one, which may be nil.
func (t *Transport) renew(ctx context.Context, refused *Session) (*Session, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	old := t.session
	if old != nil && old != refused && old.until.Sub(t.now()) > renewAhead {
		return old, nil
	}
	s, err := t.fetch(ctx)
	if err != nil {
		return nil, err
	}
	if old != nil {
		s.lastTime = old.lastTime // The key may be the same, so no time may be used again.
	}
	t.session = s
	return s, nil
}

// fetch asks the custodian for a session.
func (t *Transport) fetch(ctx context.Context) (*Session, error) {
	scopes, err := ParseScopes(t.Scopes...)
	if err != nil {
		return nil, err
	}
	address, err := url.Parse(cmp.Or(t.Custodian, DefaultCustodian))
	if err != nil || !httpx.IsLoopback(address.Hostname()) {
		return nil, fault.New(fault.Usage, "bad-custodian",
			"the custodian must be a URL on this machine, such as %s", DefaultCustodian)
	}
	ctx, cancel := context.WithTimeout(ctx, custodianTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, sessionURL(*address, scopes), nil)
	if err != nil {
		return nil, custodianUnreachable(address, err)
	}
	req.Header.Set("Origin", t.Origin)
	resp, err := t.base().RoundTrip(req)
	if err != nil {
		return nil, custodianUnreachable(address, err)
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(io.LimitReader(resp.Body, maxSessionSize))
	if err != nil {
		return nil, custodianUnreachable(address, err)
	}
	switch resp.StatusCode {
	case http.StatusOK:
		return ParseSession(data, t.now())
	case http.StatusBadRequest:
		return nil, httpx.Refusal(fault.Usage, resp.Status, data)
	default:
		return nil, httpx.Refusal(fault.Signing, resp.Status, data)
	}
}

func sessionURL(custodian url.URL, scopes []string) string {
	custodian.Path = "/identity/session"
	custodian.RawQuery = url.Values{"scopes": {strings.Join(scopes, ",")}}.Encode()
	return custodian.String()
}

func custodianUnreachable(address *url.URL, cause error) error {
	return fault.New(fault.Network, "custodian-unreachable", "the custodian at %s does not answer: %w", address, cause).
		WithHint("start it, with your root key's name for KEY: keyturn custodian serve --key KEY --listen %s",
			text.ShellWord(address.Host))
}
