package fakevault

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
)

// A policy gives the capabilities on each path. A path that ends in * is a prefix.
type policy map[string][]string

var (
	policyComment = regexp.MustCompile(`(?m)^\s*#.*$`)
	policyRule    = regexp.MustCompile(`path\s+"([^"*+]+\*?)"\s*\{\s*capabilities\s*=\s*(\[[^\]]*\])\s*\}`)
)

// parsePolicy reads the part of HCL that simple policies use, and refuses the rest.
func parsePolicy(hcl string) (policy, error) {
	hcl = policyComment.ReplaceAllString(hcl, "")
	if rest := strings.TrimSpace(policyRule.ReplaceAllString(hcl, "")); rest != "" {
		return nil, fmt.Errorf("cannot read %q in a policy", rest)
	}
	p := policy{}
	for _, rule := range policyRule.FindAllStringSubmatch(hcl, -1) {
		var capabilities []string
		if err := json.Unmarshal([]byte(rule[2]), &capabilities); err != nil {
			return nil, fmt.Errorf("cannot read the capabilities of %s: %w", rule[1], err)
		}
		p[rule[1]] = append(p[rule[1]], capabilities...)
	}
	return p, nil
}

// SetPolicy writes an ACL policy, given in HCL.
func (s *Server) SetPolicy(name, hcl string) error {
	p, err := parsePolicy(hcl)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.policies[name] = p
	return nil
}

// AddToken makes a token that has only the named policies.
func (s *Server) AddToken(token string, policies ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tokens[token] = policies
}

// allows goes by the most specific rule alone: the exact path, or else the longest prefix.
func (s *Server) allows(policies []string, path, capability string) bool {
	merged := policy{}
	for _, name := range policies {
		for pattern, capabilities := range s.policies[name] {
			merged[pattern] = append(merged[pattern], capabilities...)
		}
	}
	granted, found := merged[path]
	for end := len(path); !found && end >= 0; end-- {
		granted, found = merged[path[:end]+"*"]
	}
	return slices.Contains(granted, capability) && !slices.Contains(granted, "deny")
}

// capabilityFor returns what a request needs. KV tells making a secret from changing
// one. To Transit, making a key is an update too.
func (s *Server) capabilityFor(r request, stored *storage) string {
	switch r.Method {
	case http.MethodGet:
		return "read"
	case http.MethodDelete:
		return "delete"
	case "LIST":
		return "list"
	}
	engine, name, isKV := s.kvAt(r, stored)
	if !engine.Version1 {
		name = strings.TrimPrefix(name, "data/")
	}
	if isKV && engine.secrets[name] == nil {
		return "create"
	}
	return "update"
}
