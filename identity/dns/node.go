package dns

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

// A Node publishes through a DMP node's HTTP route. A node drops a record when
// its TTL ends, so publish again before then.
type Node struct {
	Endpoint string // such as https://node.example.com
	Token    string // optional; sent only over HTTPS, or to this machine
	Timeout  time.Duration
}

// Publish posts each record. It follows no redirect. A failure has the code
// "update-refused", "record-set-full" or "update-failed".
func (n *Node) Publish(ctx context.Context, records []Record) error {
	base, err := n.parseEndpoint()
	if err != nil {
		return err
	}
	for _, r := range records {
		if err := n.post(ctx, base.JoinPath("v1", "records", r.Name), r); err != nil {
			return err
		}
	}
	return nil
}

func (n *Node) parseEndpoint() (*url.URL, error) {
	base, err := url.Parse(n.Endpoint)
	if err != nil || base.Host == "" || base.User != nil || (base.Scheme != "https" && base.Scheme != "http") {
		return nil, fault.New(fault.Usage, "bad-endpoint",
			"the endpoint is not an http or https address without a user name")
	}
	if n.Token != "" && base.Scheme == "http" && !httpx.IsLoopback(base.Hostname()) {
		return nil, fault.New(fault.Usage, "bad-endpoint", "the token would travel to %s unencrypted", base.Host).
			WithHint("use https")
	}
	return base, nil
}

// postBody is the JSON that a node takes for one record.
type postBody struct {
	Value string `json:"value"`
	TTL   uint32 `json:"ttl"`
}

func (n *Node) post(ctx context.Context, to *url.URL, r Record) error {
	body, err := json.Marshal(postBody{Value: r.Value, TTL: r.ttlSeconds()})
	if err != nil {
		return fault.From(err, fault.Malformed, "bad-record")
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, to.String(), bytes.NewReader(body))
	if err != nil {
		return n.failure("update-failed", to, r, err.Error())
	}
	request.Header.Set("Content-Type", "application/json")
	if n.Token != "" {
		request.Header.Set("Authorization", "Bearer "+n.Token)
	}
	client := http.Client{
		Timeout:       cmp.Or(n.Timeout, DefaultTimeout),
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	response, err := client.Do(request)
	if err != nil {
		// The client wraps the cause in an error that only repeats the URL.
		if cause := errors.Unwrap(err); cause != nil {
			err = cause
		}
		return n.failure("update-failed", to, r, describeNetworkError(err)).
			WithHint("check the endpoint and the network")
	}
	defer response.Body.Close()
	return n.checkResponse(response, to, r)
}

func (n *Node) checkResponse(response *http.Response, to *url.URL, r Record) error {
	// The status decides, so it does not matter if the body cannot be read.
	body, _ := io.ReadAll(io.LimitReader(response.Body, 4096))
	oneLine := strings.Join(strings.Fields(string(body)), " ")
	why := strings.TrimSpace("it answered " + response.Status + " " + oneLine)
	switch response.StatusCode {
	case http.StatusCreated:
		return nil
	case http.StatusUnauthorized, http.StatusForbidden:
		return n.failure("update-refused", to, r, why).
			WithHint("the token is missing, or does not cover that name")
	case http.StatusConflict, http.StatusRequestEntityTooLarge:
		return n.failure("record-set-full", to, r, why).
			WithHint("the name probably holds all the values that the node allows, by default 64")
	}
	return n.failure("update-failed", to, r, why).
		WithHint("check the endpoint; by default a node also refuses a TTL over a day, and more than 64 values at a name")
}

// failure keeps the token out of the message, since a node may echo it.
func (n *Node) failure(code string, to *url.URL, r Record, why string) *fault.Error {
	if n.Token != "" {
		why = strings.ReplaceAll(why, n.Token, "[token]")
	}
	return fault.New(fault.Network, code, "cannot publish %s at %s: %.300s", r.Name, to.Host, why)
}
