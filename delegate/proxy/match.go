package proxy

import (
	"net/http"
	"path"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

// scopesFor returns the scopes that the routes demand of a request. Some servers ignore
// letter case and some do not, so the request must satisfy the route of each reading.
func scopesFor(routes []Route, r *http.Request) ([]string, *fault.Error) {
	raw := httpx.Path(r)
	if len(routes) == 0 {
		// net/http cannot send such a path on unchanged.
		if strings.HasPrefix(raw, "//") && raw != r.URL.EscapedPath() {
			return nil, ambiguousPath()
		}
		return nil, nil
	}
	if !isUnambiguous(r.URL.Path) || hasPercentEscape(r.URL.Path) {
		return nil, ambiguousPath()
	}
	if strings.Contains(strings.ToLower(raw), "%2f") || strings.Contains(raw, "#") {
		return nil, ambiguousPath()
	}
	exact, err := bestRouteScopes(routes, r, asWritten)
	if err != nil {
		return nil, err
	}
	folded, err := bestRouteScopes(routes, r, foldCase)
	scopes := append(exact, folded...)
	slices.Sort(scopes)
	return slices.Compact(scopes), err
}

func ambiguousPath() *fault.Error {
	return fault.New(fault.Verification, "ambiguous-path", "the path could stand for another, so it is not passed on")
}

// bestRouteScopes returns the scopes of the most specific routes that cover a request,
// when every path is read through normalize.
func bestRouteScopes(routes []Route, r *http.Request, normalize func(string) string) ([]string, *fault.Error) {
	method := strings.ToUpper(r.Method)
	requestPath := normalize(asPrefix(r.URL.Path))
	var scopes []string
	bestRank := 0
	for _, route := range routes {
		prefix := normalize(route.prefix)
		if !route.coversMethod(method) || !strings.HasPrefix(requestPath, prefix) {
			continue
		}
		// A longer path always outranks a named method.
		rank := 2 * len(prefix)
		if route.method != "" {
			rank++
		}
		if rank > bestRank {
			bestRank = rank
			scopes = nil
		}
		if rank == bestRank {
			scopes = append(scopes, route.scopes...)
		}
	}
	if bestRank == 0 {
		return nil, fault.New(fault.Verification, "no-route", "no route covers this method and path")
	}
	return scopes, nil
}

func (r Route) coversMethod(method string) bool {
	if r.method == "" || r.method == method {
		return true
	}
	return r.method == http.MethodGet && method == http.MethodHead
}

// asPrefix ends a path with a slash, since some servers read it the same with or without.
func asPrefix(p string) string { return strings.TrimSuffix(p, "/") + "/" }

func asWritten(p string) string { return p }

// foldCase reads a path as a server does that ignores letter case and Unicode form.
func foldCase(p string) string { return norm.NFC.String(strings.ToLower(strings.ToUpper(p))) }

// isUnambiguous reports whether every server takes a decoded path for the same place.
func isUnambiguous(p string) bool {
	isSpecial := func(c rune) bool { return c < ' ' || c == '\\' || c == ';' }
	return strings.HasPrefix(p, "/") &&
		!strings.ContainsFunc(p, isSpecial) &&
		!strings.Contains(p, "//") &&
		asPrefix(path.Clean(p)) == asPrefix(p)
}

// hasPercentEscape reports whether a second decoding would change a decoded path.
func hasPercentEscape(p string) bool {
	for _, after := range strings.Split(p, "%")[1:] {
		if len(after) >= 2 && strings.Trim(after[:2], "0123456789abcdefABCDEF") == "" {
			return true
		}
	}
	return false
}
