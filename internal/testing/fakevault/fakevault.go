// Package fakevault imitates the Transit and KV version 2 engines of Vault and
// OpenBao, for tests and benchmarks. Its own test holds it to recorded exchanges
// with OpenBao. Its ML-DSA follows the documentation alone.
package fakevault

import (
	"io"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
)

// Token may do everything.
const Token = "dummy-root-token"

// A Dialect is a server's way with ML-DSA.
type Dialect int

// The dialects.
const (
	NoMLDSA Dialect = iota
	OpenBao
	Enterprise
)

// A Server is an [http.Handler] with KV at secret/, and whatever is mounted later.
type Server struct {
	dialect Dialect

	mu       sync.Mutex
	sealed   bool
	transits map[string]map[string]*transitKey // by mount and name
	secrets  map[string]*secret
	policies map[string]string // the one path that each may update
	tokens   map[string]string // their policies
}

// New returns a server with Transit at each of the mounts.
func New(dialect Dialect, mounts ...string) *Server {
	s := &Server{
		dialect:  dialect,
		transits: map[string]map[string]*transitKey{},
		secrets:  map[string]*secret{},
		policies: map[string]string{},
		tokens:   map[string]string{},
	}
	for _, mount := range mounts {
		s.transits[mount] = map[string]*transitKey{}
	}
	return s
}

// AddToken makes a token that has only the named policy.
func (s *Server) AddToken(token, policy string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tokens[token] = policy
}

type object = map[string]any

type request struct {
	*http.Request
	body []byte
}

// decode leaves v as it is if there is no body.
func (r request) decode(v any) { _ = json.Unmarshal(r.body, v) }

type answer struct {
	status int
	body   object
}

var noContent = answer{status: http.StatusNoContent}

// data returns an answer in the envelope that Vault puts around a result.
func data(status int, result object, warnings ...string) answer {
	body := object{
		"request_id":     "fake",
		"lease_id":       "",
		"renewable":      false,
		"lease_duration": 0,
		"data":           nil,
		"wrap_info":      nil,
		"warnings":       nil,
		"auth":           nil,
	}
	if result != nil {
		body["data"] = result
	}
	if warnings != nil {
		body["warnings"] = warnings
	}
	return answer{status: status, body: body}
}

func refusal(status int, errs ...string) answer {
	return answer{status: status, body: object{"errors": errs}}
}

// listed words an error as the server's core does.
func listed(err string) string { return "1 error occurred:\n\t* " + err + "\n\n" }

func stamp() string { return time.Now().UTC().Format(time.RFC3339Nano) }

// ServeHTTP answers one call at a time.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body) // a client that has gone gets no answer anyway
	s.mu.Lock()
	a := s.answer(request{Request: r, body: body}, strings.TrimPrefix(r.URL.Path, "/v1/"))
	encoded, _ := json.Marshal(a.body)
	s.mu.Unlock()
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(a.status)
	if a.body != nil {
		_, _ = w.Write(encoded)
	}
}

// answer checks that the server is open and the token allowed, and then routes the request.
func (s *Server) answer(r request, path string) answer {
	if path == "sys/health" {
		return s.health()
	}
	if s.sealed {
		return refusal(http.StatusServiceUnavailable, "Vault is sealed")
	}
	token := r.Header.Get("X-Vault-Token")
	policy, limited := s.tokens[token]
	if limited && (s.policies[policy] != path || r.Method == http.MethodGet) {
		return refusal(http.StatusForbidden, listed("permission denied"))
	}
	if !limited && token != Token {
		return refusal(http.StatusForbidden, "permission denied")
	}
	return s.route(r, path)
}

// policyPath finds the first path of a policy, inside the JSON string that carries it.
var policyPath = regexp.MustCompile(`path \\"(.*?)\\"`)

func (s *Server) route(r request, path string) answer {
	if path == "sys/seal" {
		s.sealed = true
		return noContent
	}
	if mount, ok := strings.CutPrefix(path, "sys/mounts/"); ok {
		s.transits[mount] = map[string]*transitKey{}
		return noContent
	}
	if name, ok := strings.CutPrefix(path, "sys/policies/acl/"); ok {
		s.policies[name] = string(policyPath.FindSubmatch(r.body)[1])
		return noContent
	}
	if rest, ok := strings.CutPrefix(path, "secret/"); ok {
		return s.kv(r, rest)
	}
	for mount, keys := range s.transits {
		if rest, ok := strings.CutPrefix(path, mount+"/"); ok {
			return s.transit(r, keys, rest)
		}
	}
	return refusal(http.StatusNotFound, `no handler for route "`+path+`". route entry not found.`)
}

func (s *Server) health() answer {
	replication := "disabled"
	if s.sealed {
		replication = "unknown"
	}
	body := object{
		"initialized":                  true,
		"sealed":                       s.sealed,
		"standby":                      s.sealed,
		"replication_performance_mode": replication,
		"replication_dr_mode":          replication,
		"server_time_utc":              time.Now().Unix(),
		"version":                      "fake",
	}
	if s.sealed {
		return answer{status: http.StatusServiceUnavailable, body: body}
	}
	body["cluster_name"] = "fake"
	body["cluster_id"] = "fake"
	return answer{status: http.StatusOK, body: body}
}
