package delegate

import (
	"crypto/sha256"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

// maxKeyHeader fits a key or a signature of ML-DSA-87 in base64.
const maxKeyHeader = 6400

var messages = sync.Pool{New: func() any { return new([4096]byte) }}

// Verify checks a request that a server has received, and that its Permit has all
// the scopes. It reads the body, and leaves in its place the bytes that were
// signed. Headers other than Host are not signed.
//
// An error's message ends with the method, host and path that were checked.
func (v *Verifier) Verify(r *http.Request, scopes ...string) (Identity, error) {
	id, err := v.verify(r, scopes)
	if err == nil {
		return id, nil
	}
	e := fault.From(err, fault.Verification, "refused")
	if e.Code != "bad-signature" && e.Code != "wrong-host" {
		return Identity{}, httpx.WithPlace(e, r, httpx.Path(r))
	}
	return Identity{}, httpx.WithPlace(e, r, httpx.Target(r)).
		WithHint("if that is not what the client sent, a server in front rewrites it; " +
			"it must pass Host and the path on unchanged, and the verifier must list that host (keyturn proxy --host)")
}

func (v *Verifier) verify(r *http.Request, scopes []string) (Identity, error) {
	var headers [3]string
	for i, name := range []string{IdentityHeader, SignatureHeader, ProofsHeader} {
		switch values := r.Header[name]; {
		case len(values) == 0:
			return Identity{}, refuse("missing-header", "the request has no %s header", strings.ToLower(name))
		case len(values) > 1:
			return Identity{}, refuse("repeated-header", "the request has more than one %s header", strings.ToLower(name))
		case name != ProofsHeader && len(values[0]) > maxKeyHeader || len(values[0]) > maxProofsSize:
			return Identity{}, refuse("too-large", "the %s header is too long", strings.ToLower(name))
		default:
			headers[i] = values[0]
		}
	}
	claim, err := parseSignature(headers[1])
	if err != nil {
		return Identity{}, err
	}
	if !slices.Contains(v.cfg.Hosts, strings.ToLower(r.Host)) {
		return Identity{}, refuse("wrong-host", "this service does not answer to that host")
	}
	now := v.cfg.Now()
	if err := claim.checkTime(now); err != nil {
		return Identity{}, err
	}
	var replayID [sha256.Size]byte
	id, err := v.authenticate(credentialsText{headers[0], headers[2]}, scopes, now, func(c *credentials, known bool) error {
		httpx.MarkIntroduced(r)
		body, err := v.readBody(r, claim, known)
		if err != nil {
			return err
		}
		buf := messages.Get().(*[4096]byte)
		defer messages.Put(buf)
		message := c.requestMessage(buf[:0], claim.timeText, r.Method, r.Host, httpx.Target(r), body)
		if !c.delegated.Verify(message, claim.signature) {
			return refuse("bad-signature", "the signature is not the delegated key's over this method, host, path, query, body and Permit")
		}
		// The root's hash stands in for the root, which is most of the message.
		short := message[:len(message)-len(c.rootText)-len("\n")-len(c.digest)]
		replayID = sha256.Sum256(append(append(short, c.identity.Root[:]...), c.digest...))
		return nil
	})
	if err == nil {
		err = v.remember(r, replayID, claim)
	}
	if err != nil {
		return Identity{}, err
	}
	return id, nil
}

func (v *Verifier) remember(r *http.Request, id [sha256.Size]byte, claim signatureClaim) error {
	// A body can be sent slowly, until the first copy of its request is forgotten.
	now := v.cfg.Now()
	if err := claim.checkTime(now); err != nil {
		return err
	}
	fresh, err := v.cfg.Replay.Remember(r.Context(), id, claim.time.Add(drift), now)
	if e, ok := errors.AsType[*fault.Error](err); ok && e.Code == "replay-memory-full" {
		return e
	}
	if err != nil {
		return unavailable("replay-unavailable", "the memory of recent requests cannot be reached", err)
	}
	if !fresh {
		return refuse("replay", "this very request has been accepted before").WithHint("sign each request anew")
	}
	return nil
}

// A signatureClaim is the content of atlas-signature.
type signatureClaim struct {
	timeText  string
	time      time.Time
	signature []byte
}

func parseSignature(header string) (signatureClaim, error) {
	first, second, _ := strings.Cut(header, ";")
	digits, hasTime := strings.CutPrefix(first, "t=")
	text, hasSignature := strings.CutPrefix(strings.TrimPrefix(second, " "), "s=")
	n, err := strconv.ParseUint(digits, 10, 48)
	signature, ok := decode(text)
	if !hasTime || !hasSignature || err != nil || !ok {
		return signatureClaim{}, refuse("bad-signature-header", "atlas-signature is not of the form t=DIGITS; s=BASE64")
	}
	if n < 1e11 { // seconds
		n *= 1000
	}
	return signatureClaim{digits, time.UnixMilli(int64(n)), signature}, nil
}

func (c signatureClaim) checkTime(now time.Time) error {
	if now.Sub(c.time).Abs() > drift {
		return refuse("stale-timestamp", "the request's time is more than 5 minutes from this service's, %s", stamp(now)).WithHint("check the client's clock")
	}
	return nil
}
