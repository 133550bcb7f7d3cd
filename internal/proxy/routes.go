package proxy

import (
	"net/http"
	"path"
	"strings"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
)

// A Route says which scopes a part of the site needs.
type Route struct {
	method string // empty for any
	prefix string // in lower case, and ending in a slash
	scopes []string
}

// ParseRoute reads "[METHOD] /PATH=SCOPE,SCOPE". With no scopes, any verified
// identity will do.
func ParseRoute(rule string) (Route, error) {
	place, list, found := strings.Cut(rule, "=")
	words := strings.Fields(place)
	var r Route
	if len(words) == 2 {
		r.method, words = strings.ToUpper(words[0]), words[1:]
	}
	if !found || len(words) != 1 || !isPlain(words[0]) || strings.ContainsAny(words[0], "*?{%") || strings.Trim(r.method, "ABCDEFGHIJKLMNOPQRSTUVWXYZ") != "" {
		return r, fault.New(fault.Usage, "bad-route", "cannot read the route %q", rule).
			WithHint("write it as 'POST /messages=MessageCreateAction'; a path covers all below it, and takes no wildcards")
	}
	var err error
	r.prefix = asPrefix(words[0])
	r.scopes, err = delegate.ParseScopes(list)
	return r, err
}

// asPrefix ignores case and a final slash, as some servers do.
func asPrefix(p string) string {
	return strings.TrimSuffix(strings.ToLower(strings.ToUpper(p)), "/") + "/"
}

// isPlain reports whether every server takes a decoded path for the same place.
func isPlain(p string) bool {
	return strings.HasPrefix(p, "/") && !strings.ContainsFunc(p, func(r rune) bool { return r < ' ' || r == '\\' || r == ';' }) &&
		!strings.Contains(p, "//") && asPrefix(path.Clean(p)) == asPrefix(p)
}

// scopesFor returns what the most specific route demands: the one with the
// longest path, and of those the one that names the method. Rules that are
// equally specific all apply.
func scopesFor(routes []Route, r *http.Request) ([]string, *fault.Error) {
	if len(routes) == 0 {
		return nil, nil
	}
	if raw := strings.ToLower(r.URL.EscapedPath()); !isPlain(r.URL.Path) || strings.Contains(raw, "%2f") || strings.Contains(raw, "%252") {
		return nil, fault.New(fault.Verification, "ambiguous-path", "the path could stand for another, so no route can be chosen")
	}
	method, place := strings.ToUpper(r.Method), asPrefix(r.URL.Path)
	var scopes []string
	best := 0
	for _, route := range routes {
		rank := 2 * len(route.prefix)
		if route.method == method || route.method == http.MethodGet && method == http.MethodHead {
			rank++
		} else if route.method != "" {
			continue
		}
		if !strings.HasPrefix(place, route.prefix) || rank < best {
			continue
		}
		if rank > best {
			scopes, best = nil, rank
		}
		scopes = append(scopes, route.scopes...)
	}
	if best == 0 {
		return nil, fault.New(fault.Verification, "no-route", "no route covers this method and path")
	}
	return scopes, nil
}
