package delegate

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"os"
	"slices"
)

// readBody reads a request's body, and leaves the same bytes in its place.
func (v *Verifier) readBody(r *http.Request, claim signatureClaim, known bool) ([]byte, error) {
	if r.Body == nil || r.Body == http.NoBody {
		return nil, nil
	}
	if r.ContentLength > v.cfg.MaxBody {
		return nil, v.bodyTooLarge()
	}
	account := v.bodies.open(known)
	defer account.close()
	var body []byte
	for ended := false; !ended; {
		if len(body) == cap(body) {
			body = slices.Grow(body, 512)
		}
		n, err := r.Body.Read(body[len(body):cap(body)])
		body = body[:len(body)+n]
		ended = errors.Is(err, io.EOF)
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
	}
	r.Body = io.NopCloser(bytes.NewReader(body))
	r.ContentLength = int64(len(body))
	r.TransferEncoding = nil
	r.Trailer = nil
	return body, nil
}

func (v *Verifier) bodyTooLarge() error {
	return refuse("body-too-large", "the body is larger than %d bytes", v.cfg.MaxBody)
}
