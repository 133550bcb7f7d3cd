// Package fakevault imitates the Transit and KV engines of Vault and OpenBao, for
// tests and benchmarks. Its own test holds it to recorded exchanges with one OpenBao
// node. Standbys, quotas, namespaces, KV version 1 and ML-DSA are in no recording,
// and follow descriptions of the real servers.
package fakevault

import (
	"io"
	"net/http"
	"strconv"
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

// A Server is an [http.Handler] with KV version 2 at secret/, and whatever is mounted
// later. Every namespace exists, and has the same mounts with keys of its own.
type Server struct {
	dialect Dialect

	mu       sync.Mutex
	sealed   bool
	transits map[string]bool // by mount
	kvs      map[string]KVMount
	policies map[string]policy
	tokens   map[string][]string // the names of their policies
	quota    quota
	storage  *storage
}

// New returns a server with Transit at each of the mounts.
func New(dialect Dialect, mounts ...string) *Server {
	s := &Server{
		dialect:  dialect,
		transits: map[string]bool{},
		kvs:      map[string]KVMount{"secret": {}},
		policies: map[string]policy{},
		tokens:   map[string][]string{},
		storage:  newStorage(),
	}
	for _, mount := range mounts {
		s.transits[mount] = true
	}
	return s
}

type object = map[string]any

type request struct {
	*http.Request
	body []byte
	path string // what follows /v1/
}

// isWrite reports whether the request may change what is stored. Signing does not.
func (r request) isWrite() bool {
	return r.Method != http.MethodGet && r.Method != "LIST" && !strings.Contains(r.path, "/sign/")
}

func (r request) namespace() string { return r.Header.Get("X-Vault-Namespace") }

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

// ServeHTTP answers as the active node does.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.serve(w, r, func(r request) answer { return s.answer(r, s.storage) })
}

// serve has a node answer one call at a time.
func (s *Server) serve(w http.ResponseWriter, r *http.Request, node func(request) answer) {
	body, _ := io.ReadAll(r.Body) // a client that has gone gets no answer anyway
	in := request{Request: r, body: body, path: strings.TrimPrefix(r.URL.Path, "/v1/")}
	s.mu.Lock()
	a := refusal(http.StatusTooManyRequests, `request path "`+in.path+`": rate limit quota exceeded`)
	if s.quota.admit() {
		a = node(in)
	}
	if in.isWrite() && a.status/100 == 2 {
		s.storage.index++
		if s.dialect == Enterprise {
			w.Header().Set(indexHeader, strconv.Itoa(s.storage.index))
		}
	}
	encoded, _ := json.Marshal(a.body)
	s.mu.Unlock()
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(a.status)
	if a.body != nil {
		_, _ = w.Write(encoded)
	}
}

// answer checks that the server is open and the token known, and then routes the request.
func (s *Server) answer(r request, stored *storage) answer {
	if r.path == "sys/health" {
		return s.health()
	}
	if s.sealed {
		return refusal(http.StatusServiceUnavailable, "Vault is sealed")
	}
	token := r.Header.Get("X-Vault-Token")
	policies, limited := s.tokens[token]
	if !limited && token != Token {
		return refusal(http.StatusForbidden, "permission denied")
	}
	if mount, ok := strings.CutPrefix(r.path, "sys/internal/ui/mounts/"); ok { // needs no policy
		return s.describeMount(mount)
	}
	if limited && !s.allows(policies, r.path, s.capabilityFor(r, stored)) {
		return refusal(http.StatusForbidden, listed("permission denied"))
	}
	return s.route(r, stored)
}

func (s *Server) route(r request, stored *storage) answer {
	if r.path == "sys/seal" {
		s.sealed = true
		return noContent
	}
	if mount, ok := strings.CutPrefix(r.path, "sys/mounts/"); ok {
		s.transits[mount] = true
		return noContent
	}
	if name, ok := strings.CutPrefix(r.path, "sys/policies/acl/"); ok {
		var in struct {
			Policy string `json:"policy"`
		}
		r.decode(&in)
		s.policies[name] = must(parsePolicy(in.Policy))
		return noContent
	}
	if engine, rest, ok := s.kvAt(r, stored); ok {
		return engine.answer(r, rest)
	}
	for mount := range s.transits {
		if rest, ok := strings.CutPrefix(r.path, mount+"/"); ok {
			return s.transit(r, stored.keysAt(place{r.namespace(), mount}), rest)
		}
	}
	return refusal(http.StatusNotFound, `no handler for route "`+r.path+`". route entry not found.`)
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
