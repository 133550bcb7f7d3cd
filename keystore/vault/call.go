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
	once     bool   // repeating it could do harm
	secret   bool   // the body holds a key, so no answer is quoted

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

// do makes the call, and returns the body of a successful answer. The error of
// any other answer wraps a [refusal].
func (c *client) do(ctx context.Context, q *call) ([]byte, error) {
	pool, err := c.connections()
	if err != nil {
		return nil, err
	}
	if q.token, err = readToken(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, backendenv.Timeout())
	defer cancel()
	for {
		a := q.try(ctx, pool)
		if a.err == nil && a.status/100 == 2 {
			return a.body, nil
		}
		transient, err := q.explain(ctx, a)
		if !transient || q.once || q.tries == maxTries {
			return nil, err
		}
		wait := pause(q.tries, a.header)
		if deadline, _ := ctx.Deadline(); wait >= time.Until(deadline) {
			return nil, err
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return nil, q.ended(ctx)
		}
	}
}

func (q *call) try(ctx context.Context, pool *http.Client) answer {
	q.tries++
	method := http.MethodGet
	if q.body != nil {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(ctx, method, q.key.url(q.endpoint)+q.suffix, bytes.NewReader(q.body))
	if err != nil {
		return answer{err: err}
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
	response, err := pool.Do(request)
	if err != nil {
		return answer{err: err}
	}
	defer response.Body.Close()
	body, err := io.ReadAll(http.MaxBytesReader(nil, response.Body, maxAnswer))
	return answer{response.StatusCode, response.Header, body, err}
}

// pause doubles with each try, is spread so that parallel calls do not return
// together, and is never shorter than the server asks.
func pause(tries int, header http.Header) time.Duration {
	half := firstPause << (tries - 1) / 2
	asked, _ := strconv.ParseUint(header.Get("Retry-After"), 10, 31)
	return max(half+rand.N(half), time.Duration(asked)*time.Second)
}

// fetch makes the call and returns the answer's data.
func fetch[T any](ctx context.Context, c *client, q *call) (*T, error) {
	body, err := c.do(ctx, q)
	if err != nil {
		return nil, err
	}
	defer clear(body)
	var envelope struct {
		Data *T `json:"data"`
	}
	// The parser's error is dropped, since it may quote a stored key.
	if json.Unmarshal(body, &envelope) != nil || envelope.Data == nil {
		return nil, q.fail("backend-failed", "the answer from %s is not what the %s backend expects", q.key.addr, q.key.scheme).
			WithHint("check VAULT_ADDR, and that %s is the right kind of engine", q.key.mount)
	}
	return envelope.Data, nil
}
