// Package fetch downloads a key history for package pins. It is apart from that, so that a
// program which only verifies links no network client.
package fetch

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

// DefaultTimeout bounds a download whose context has no deadline.
const DefaultTimeout = time.Minute

const maxRedirects = 10

// History returns the body at a URL, if it is no larger than a history may be. The URL and
// each redirect must be HTTPS. Plain HTTP is only for loopback, and no other host can
// redirect there. A history proves itself, but over HTTP anyone could hold a new one back.
func History(ctx context.Context, address string) ([]byte, error) {
	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, DefaultTimeout)
		defer cancel()
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil || !httpx.IsWebURL(request.URL) || !mayVisit(request.URL, request.URL) {
		return nil, fault.New(fault.Usage, "bad-source", "a history is fetched over https, or over http from loopback").
			WithHint("give the https URL or the path of the publisher's %s", keybook.HistoryFile)
	}
	request.Header.Set("Cache-Control", "no-cache")

	client := http.Client{CheckRedirect: checkRedirect}
	response, err := client.Do(request)
	if err != nil {
		return nil, failure(ctx, "the server could not be asked", err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fault.New(fault.Network, "http-error", "the server answered %.100s", response.Status).
			WithHint("nothing was stored; if the history has moved, run keyturn pins add again with the new --from")
	}
	if response.ContentLength > keybook.MaxHistory {
		return nil, fault.New(fault.Malformed, "too-large", "it is larger than the limit of %d MiB", keybook.MaxHistory>>20)
	}
	data, err := fsx.ReadAll(response.Body, address, keybook.MaxHistory)
	if err != nil && fault.From(err, fault.Network, "").Code != "too-large" {
		return nil, failure(ctx, "the answer broke off", err)
	}
	return data, err
}

// mayVisit reports whether a download that began at first may go to next.
func mayVisit(first, next *url.URL) bool {
	if httpx.IsLoopback(next.Hostname()) {
		return httpx.IsLoopback(first.Hostname())
	}
	return next.Scheme == "https"
}

func checkRedirect(next *http.Request, earlier []*http.Request) error {
	if len(earlier) > maxRedirects {
		return fault.New(fault.Network, "bad-redirect", "the server redirects more than %d times", maxRedirects)
	}
	if !mayVisit(earlier[len(earlier)-1].URL, next.URL) {
		return fault.New(fault.Network, "bad-redirect", "the server redirects to %.200s, which is plain http or loopback",
			next.URL.Redacted())
	}
	return nil
}

// failure words an error of the exchange. what is the step that it ended.
func failure(ctx context.Context, what string, err error) error {
	const hint = "nothing was stored; try again later"
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return fault.New(fault.Network, "timeout", "the server did not answer in full within the time limit").
			WithHint(hint + ", or allow more with --timeout")
	}
	if e, ok := errors.AsType[*fault.Error](err); ok && e.Code == "bad-redirect" {
		return e.WithHint("nothing was stored; ask the publisher where the history is")
	}
	if e, ok := errors.AsType[*url.Error](err); ok {
		err = e.Err // without the URL, which the caller names
	} else if cause := errors.Unwrap(err); cause != nil {
		err = cause
	}
	return fault.New(fault.Network, "fetch-failed", "%s: %v", what, err).WithHint(hint)
}
