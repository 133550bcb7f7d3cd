package proxy

import (
	"net/http"
	"path"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

// A Route says which scopes a part of the site needs.
type Route struct {
	rule   string // as it was written
	method string // empty for any
	prefix string // ending in a slash
	scopes []string
}

// ParseRoute reads "[METHOD] /PATH=SCOPE,SCOPE". With no scopes, any verified
// identity will do. It refuses a route that cannot match what it seems to, since
// those requests would fall to a weaker route.
func ParseRoute(rule string) (Route, error) {
	place, list, found := strings.Cut(rule, "=")
	words := strings.Fields(place)
	if !found || len(words) == 0 || len(words) > 2 {
		return Route{}, badRoute(rule, "it is not of the form [METHOD] /PATH=SCOPE,SCOPE")
	}
	method := ""
	if len(words) == 2 {
		method = strings.ToUpper(words[0])
	}
	if err := checkMethod(rule, method); err != nil {
		return Route{}, err
	}
	prefix := words[len(words)-1]
	if err := checkPath(rule, prefix); err != nil {
		return Route{}, err
	}
	scopes, err := delegate.ParseScopes(list)
	if err != nil {
		return Route{}, err
	}
	return Route{rule: rule, method: method, prefix: asPrefix(prefix), scopes: scopes}, nil
}

// asPrefix ignores a final slash, as some servers do.
func asPrefix(p string) string { return strings.TrimSuffix(p, "/") + "/" }

// fold reads a path as a server does that ignores letter case and Unicode form.
func fold(p string) string { return norm.NFC.String(strings.ToLower(strings.ToUpper(p))) }

// isPlain reports whether every server takes a decoded path for the same place.
func isPlain(p string) bool {
	return strings.HasPrefix(p, "/") && !strings.ContainsFunc(p, func(r rune) bool { return r < ' ' || r == '\\' || r == ';' }) &&
		!strings.Contains(p, "//") && asPrefix(path.Clean(p)) == asPrefix(p)
}

// scopesFor returns what the routes demand. Some servers ignore case and some do
// not, so the request must satisfy the route of each reading.
func scopesFor(routes []Route, r *http.Request) ([]string, *fault.Error) {
	ambiguous := func() ([]string, *fault.Error) {
		return nil, fault.New(fault.Verification, "ambiguous-path", "the path could stand for another, so it is not passed on")
	}
	raw := httpx.Path(r)
	if len(routes) == 0 {
		if strings.HasPrefix(raw, "//") && raw != r.URL.EscapedPath() { // net/http cannot send it unchanged
			return ambiguous()
		}
		return nil, nil
	}
	if !isPlain(r.URL.Path) || strings.Contains(strings.ToLower(raw), "%2f") || strings.Contains(raw, "#") || hasEscape(r.URL.Path) {
		return ambiguous()
	}
	exact, err := bestRoute(routes, r, func(p string) string { return p })
	if err != nil {
		return nil, err
	}
	folded, err := bestRoute(routes, r, fold)
	return slices.Compact(slices.Sorted(slices.Values(append(exact, folded...)))), err
}

// hasEscape reports whether a second decoding would change a path.
func hasEscape(p string) bool {
	for _, after := range strings.Split(p, "%")[1:] {
		if len(after) >= 2 && strings.Trim(after[:2], "0123456789abcdefABCDEF") == "" {
			return true
		}
	}
	return false
}

// bestRoute returns the scopes of the route with the longest path, and of those the
// one that names the method. Rules that are equally specific all apply.
func bestRoute(routes []Route, r *http.Request, read func(string) string) ([]string, *fault.Error) {
	method, place := strings.ToUpper(r.Method), read(asPrefix(r.URL.Path))
	var scopes []string
	best := 0
	for _, route := range routes {
		prefix := read(route.prefix)
		rank := 2 * len(prefix)
		if route.method == method || route.method == http.MethodGet && method == http.MethodHead {
			rank++
		} else if route.method != "" {
			continue
		}
		if !strings.HasPrefix(place, prefix) || rank < best {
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
