package vault

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/internal/sys/backendenv"
	"github.com/keyturn/keyturn/internal/sys/throttle"
	"github.com/keyturn/keyturn/internal/sys/wait"
)

const (
	maxAnswer  = 8 << 20
	maxTries   = 4
	firstPause = 100 * time.Millisecond

	// indexHeader names a state of the cluster. Vault Enterprise gives it after a write.
	indexHeader = "X-Vault-Index"
)

// A call is one request of the API, about one key.
type call struct {
	key      ref    // resolved
	verb     string // completes "cannot ... MOUNT/KEY"
	endpoint string // what lies between the mount and the key
	suffix   string // what follows the key
	body     []byte // nil for a read
	noRetry  bool   // repeating it could do harm, unless the server says that it did nothing
	holdsKey bool   // the body holds a private key, so no answer is quoted

	method    string    // if it is neither GET nor POST
	otherPath string    // what follows /v1/, if that is not the key's own path
	lagUntil  time.Time // until then, "no such key" is taken for a node that is behind

	// These are set while the call is made.
	token         string
	mayHaveWorked bool // a try failed in a way that leaves its effect unknown
}

// A retry says whether a failed try is to be repeated.
type retry int

const (
	never        retry = iota
	ifSafe             // the fault may pass, but the request may have taken effect
	whenCaughtUp       // the node lacks some write, and did nothing
	whenAdmitted       // a rate limit refused the request
)

// An answer is the outcome of one try.
type answer struct {
	status int
	header http.Header
	body   []byte
	err    error // there was no whole answer
}

func (a answer) succeeded() bool { return a.err == nil && a.status/100 == 2 }

// do makes the call, and returns the body of a successful answer. The error of
// any other answer wraps a [refusal].
func (c *client) do(ctx context.Context, q *call) ([]byte, error) {
	pool, err := c.connections(q.key.family)
	if err != nil {
		return nil, err
	}
	q.token, err = readToken(q.key.family)
	if err != nil {
		return nil, err
	}
	var last answer
	var lastErr error
	limitErr := c.limiter.Do(ctx, q.key.addr, backendenv.Timeout(), func(ctx context.Context) throttle.Reply {
		last, lastErr = c.tryPastFaults(ctx, q, pool)
		return throttle.Reply{
			Throttled:  last.err == nil && last.status == http.StatusTooManyRequests,
			RetryAfter: throttle.RetryAfter(last.header),
			TimedOut:   codeOf(lastErr) == "backend-timeout",
		}
	})
	switch {
	case errors.Is(limitErr, throttle.ErrLimited):
		return nil, q.stillThrottled()
	case limitErr != nil:
		return nil, q.contextEnded(ctx)
	case lastErr != nil:
		return nil, lastErr
	}
	return last.body, nil
}

// tryPastFaults repeats the request while it fails for a cause that may pass. A rate
// limit is left to the caller, since it concerns all calls.
func (c *client) tryPastFaults(ctx context.Context, q *call, pool *http.Client) (answer, error) {
	var faults, misses int
	for {
		a := q.try(ctx, pool, c.indexOf(q.key))
		if a.succeeded() {
			c.noteIndex(q.key, a.header.Get(indexHeader))
			return a, nil
		}
		again, err := q.explain(ctx, a)
		var pause time.Duration
		switch again {
		case ifSafe:
			q.mayHaveWorked = true
			faults++
			if q.noRetry || faults == maxTries {
				return a, err
			}
			pause = retryDelay(faults)
		case whenCaughtUp:
			misses++
			pause = pollDelay(misses)
		default:
			return a, err
		}
		if wait.IfItFits(ctx, max(pause, throttle.RetryAfter(a.header))) {
			continue
		}
		if isCancelled(ctx) {
			return a, q.contextEnded(ctx)
		}
		return a, err
	}
}

// try sends the request once. index, unless empty, is the state that the node must have reached.
func (q *call) try(ctx context.Context, pool *http.Client, index string) answer {
	request, err := q.newRequest(ctx)
	if err != nil {
		return answer{err: err}
	}
	if index != "" {
		request.Header.Set(indexHeader, index)
	}
	response, err := pool.Do(request)
	if err != nil {
		return answer{err: err}
	}
	defer response.Body.Close()
	body, err := io.ReadAll(http.MaxBytesReader(nil, response.Body, maxAnswer))
	return answer{status: response.StatusCode, header: response.Header, body: body, err: err}
}

func (q *call) newRequest(ctx context.Context) (*http.Request, error) {
	method := http.MethodGet
	if q.body != nil {
		method = http.MethodPost
	}
	target := q.key.url(q.endpoint) + q.suffix
	if q.otherPath != "" {
		target = q.key.addr + "/v1/" + escapePath(q.otherPath)
	}
	request, err := http.NewRequestWithContext(ctx, cmp.Or(q.method, method), target, bytes.NewReader(q.body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("X-Vault-Request", "true")
	if q.body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	if q.token != "" {
		request.Header.Set("X-Vault-Token", q.token)
	}
	if q.key.namespace != rootNamespace {
		request.Header.Set("X-Vault-Namespace", q.key.namespace)
	}
	return request, nil
}

// retryDelay returns how long to wait before the next try. It doubles each time, and is
// spread so that parallel calls do not return together.
func retryDelay(tries int) time.Duration {
	longest := firstPause << (tries - 1)
	return longest/2 + rand.N(longest/2)
}

// fetch makes the call and returns the member "data" of the answer.
func fetch[T any](ctx context.Context, c *client, q *call) (*T, error) {
	body, err := c.do(ctx, q)
	if err != nil {
		return nil, err
	}
	defer clear(body)
	var envelope struct {
		Data *T `json:"data"`
	}
	err = json.Unmarshal(body, &envelope)
	if err != nil || envelope.Data == nil {
		// The parser's error is dropped, since it may quote a stored key.
		return nil, q.fail("backend-failed",
			"the answer from %s is not what the %s backend expects", q.key.addr, q.key.scheme).
			WithHint("check %s, and that %s is the right kind of engine", q.key.family.addrVariable(), q.key.mount)
	}
	return envelope.Data, nil
}
