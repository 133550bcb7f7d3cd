package delegate

import (
	"crypto/sha256"
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/keyturn/keyturn/delegate/internal/visit"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

// Verify checks a request that a server has received, and that its Permit has all
// the scopes. It reads the body, and leaves in its place the bytes that were
// signed. Headers other than Host are not signed.
//
// An error's message ends with the method, host and path that were checked.
func (v *Verifier) Verify(r *http.Request, scopes ...string) (Identity, error) {
	id, err := v.verifyRequest(r, scopes)
	if err != nil {
		return Identity{}, describeRequest(err, r)
	}
	return id, nil
}

// describeRequest adds to a refusal what the verifier saw of the request.
func describeRequest(err error, r *http.Request) error {
	e := fault.From(err, fault.Verification, "refused")
	if e.Code != "bad-signature" && e.Code != "wrong-host" {
		return httpx.WithPlace(e, r, httpx.Path(r))
	}
	return httpx.WithPlace(e, r, httpx.Target(r)).
		WithHint("if that is not what the client sent, a server in front rewrites it; " +
			"it must pass Host and the path on unchanged, and the verifier must list that host (keyturn proxy --host)")
}

func (v *Verifier) verifyRequest(r *http.Request, scopes []string) (Identity, error) {
	text, claim, err := readHeaders(r.Header)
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
	sender := visit.Of(r)
	var replayID [sha256.Size]byte
	checkSignature := func(c *credentials, known bool) error {
		httpx.MarkIntroduced(r)
		body, err := v.readBody(r, claim, known)
		if err != nil {
			return err
		}
		replayID, err = c.checkRequestSignature(r, claim, body)
		if err != nil {
			return err
		}
		sender.Root = c.identity.Root
		sender.Delegated = c.identity.Delegated
		return nil
	}
	id, err := v.authenticate(text, scopes, now, httpx.Source(sender.Client), checkSignature)
	if err != nil {
		return Identity{}, err
	}
	if err := v.checkReplay(r, replayID, claim); err != nil {
		return Identity{}, err
	}
	return id, nil
}

// messageBuffers spare most requests an allocation for their signed bytes.
var messageBuffers = sync.Pool{New: func() any { return new([4096]byte) }}

// checkRequestSignature checks the delegated key's signature. It returns an id that only
// a replay of the request would share.
func (c *credentials) checkRequestSignature(r *http.Request, claim signatureClaim, body []byte) ([32]byte, error) {
	buffer := messageBuffers.Get().(*[4096]byte)
	defer messageBuffers.Put(buffer)
	lines := appendRequestLines(buffer[:0], claim.timeText, r.Method, r.Host, httpx.Target(r), body)
	if !c.delegated.Verify(c.appendSignerLines(lines), claim.signature) {
		return [32]byte{}, refuse("bad-signature",
			"the signature is not the delegated key's over this method, host, path, query, body and Permit")
	}
	// The id has the root's hash in place of the root key, which is most of the message.
	lines = append(lines, c.identity.Root[:]...)
	lines = append(lines, c.digest...)
	return sha256.Sum256(lines), nil
}

// checkReplay remembers a request, and refuses one that has been accepted before.
func (v *Verifier) checkReplay(r *http.Request, id [sha256.Size]byte, claim signatureClaim) error {
	// The time is checked again, because a replay could send its body so slowly that
	// the first copy of the request has been forgotten by now.
	now := v.cfg.Now()
	if err := claim.checkTime(now); err != nil {
		return err
	}
	fresh, err := v.cfg.Replay.Remember(r.Context(), id, claim.time.Add(maxClockDrift), now)
	if err != nil {
		return replayFailure(err)
	}
	if !fresh {
		return refuse("replay", "this very request has been accepted before").WithHint("sign each request anew")
	}
	return nil
}

// replayFailure returns the refusal for an error of the replay memory.
func replayFailure(err error) error {
	if e, ok := errors.AsType[*fault.Error](err); ok && e.Code == "replay-memory-full" {
		return e
	}
	return unavailable("replay-unavailable", "the memory of recent requests cannot be reached", err)
}
