package delegate

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"os"
	"slices"
)

// readBody reads a request's body, and leaves the same bytes in its place. known says
// whether the sender's credentials have passed every check before.
func (v *Verifier) readBody(r *http.Request, claim signatureClaim, known bool) ([]byte, error) {
	if r.Body == nil || r.Body == http.NoBody {
		return nil, nil
	}
	if r.ContentLength > v.cfg.MaxBody {
		return nil, v.bodyTooLarge()
	}
	body, err := v.readWithinLimits(r.Body, claim, known)
	if err != nil {
		return nil, err
	}
	r.Body = io.NopCloser(bytes.NewReader(body))
	r.ContentLength = int64(len(body))
	r.TransferEncoding = nil
	r.Trailer = nil
	return body, nil
}

// readWithinLimits reads to the end. After each part it checks the size, the time and
// the memory that all arriving bodies hold.
func (v *Verifier) readWithinLimits(from io.Reader, claim signatureClaim, known bool) ([]byte, error) {
	account := v.bodies.open(known)
	defer account.close()
	var body []byte
	for {
		if len(body) == cap(body) {
			body = slices.Grow(body, 512)
		}
		n, err := from.Read(body[len(body):cap(body)])
		body = body[:len(body)+n]
		ended := errors.Is(err, io.EOF)
		switch {
		case int64(len(body)) > v.cfg.MaxBody:
			return nil, v.bodyTooLarge()
		case errors.Is(err, os.ErrDeadlineExceeded):
			return nil, refuse("body-unreadable", "the body stopped arriving after %d bytes", len(body))
		case err != nil && !ended:
			return nil, refuse("body-unreadable", "the body did not arrive whole")
		case claim.checkTime(v.cfg.Now()) != nil:
			return nil, refuse("stale-timestamp", "the body was still arriving 5 minutes after the request's time").
				WithHint("a signature lasts no longer than that, so send the body in smaller requests")
		}
		if err := account.grow(int64(len(body))); err != nil {
			return nil, err
		}
		if ended {
			return body, nil
		}
	}
}

func (v *Verifier) bodyTooLarge() error {
	return refuse("body-too-large", "the body is larger than %d bytes", v.cfg.MaxBody)
}
