package vault

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/internal/sys/backendenv"
)

const (
	maxAnswer  = 8 << 20
	maxTries   = 4
	firstPause = 100 * time.Millisecond
)

// A call is one request of the API, about one key.
type call struct {
	key      ref    // resolved
	verb     string // completes "cannot ... MOUNT/KEY"
	endpoint string // what lies between the mount and the key
	suffix   string // what follows the key
	body     []byte // nil for a read
	noRetry  bool   // repeating it could do harm
	holdsKey bool   // the body holds a private key, so no answer is quoted

	// These are set while the call is made.
	token string
	tries int
}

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
	pool, err := c.connections()
	if err != nil {
		return nil, err
	}
	q.token, err = readToken()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, backendenv.Timeout())
	defer cancel()
	deadline, _ := ctx.Deadline()
	for {
		a := q.try(ctx, pool)
		if a.succeeded() {
			return a.body, nil
		}
		transient, err := q.explain(ctx, a)
		if !transient || q.noRetry || q.tries == maxTries {
			return nil, err
		}
		wait := retryDelay(q.tries, a.header)
		if wait >= time.Until(deadline) {
			return nil, err
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return nil, q.contextEnded(ctx)
		}
	}
}

// try sends the request once.
func (q *call) try(ctx context.Context, pool *http.Client) answer {
	q.tries++
	request, err := q.newRequest(ctx)
	if err != nil {
		return answer{err: err}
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
	request, err := http.NewRequestWithContext(ctx, method, q.key.url(q.endpoint)+q.suffix, bytes.NewReader(q.body))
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

// retryDelay returns how long to wait before the next try. It doubles each time, is
// spread so that parallel calls do not return together, and is never shorter than
// the server asks.
func retryDelay(tries int, header http.Header) time.Duration {
	longest := firstPause << (tries - 1)
	delay := longest/2 + rand.N(longest/2)
	askedSeconds, _ := strconv.ParseUint(header.Get("Retry-After"), 10, 31) // 0 if it is not a number
	return max(delay, time.Duration(askedSeconds)*time.Second)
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
			WithHint("check VAULT_ADDR, and that %s is the right kind of engine", q.key.mount)
	}
	return envelope.Data, nil
}
