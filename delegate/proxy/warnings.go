package proxy

import (
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/keyturn/keyturn/fault"
)

var (
	commonMethods = []string{"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}

	// The rest of HTTP's own, WebDAV's, and those of caches.
	rareMethods = strings.Fields(`CONNECT TRACE QUERY PURGE BAN ACL BIND CHECKIN CHECKOUT COPY LABEL LINK LOCK MERGE
		MKACTIVITY MKCALENDAR MKCOL MKREDIRECTREF MKWORKSPACE MOVE ORDERPATCH PROPFIND PROPPATCH REBIND REPORT SEARCH
		UNBIND UNCHECKOUT UNLINK UNLOCK UPDATE UPDATEREDIRECTREF`)
)

func badRoute(rule, why string) *fault.Error {
	return fault.New(fault.Usage, "bad-route", "cannot read the route %q: %s", rule, why).
		WithHint("write it as 'POST /messages=MessageCreateAction'; a path covers all below it, and takes no wildcards")
}

func isKnownMethod(method string) bool {
	return method == "" || slices.Contains(commonMethods, method) || slices.Contains(rareMethods, method)
}

// checkMethod refuses what is surely not the method that was meant.
func checkMethod(rule, method string) error {
	if isKnownMethod(method) {
		return nil
	}
	if method == "ANY" || method == "ALL" || method == "*" {
		return badRoute(rule, method+" is not a method").WithHint("a route without a method covers them all")
	}
	if strings.Trim(method, "ABCDEFGHIJKLMNOPQRSTUVWXYZ") != "" {
		return badRoute(rule, "a route names one method, in letters")
	}
	for _, common := range commonMethods {
		if isTypo(method, common) {
			return badRoute(rule, method+" is not a method").WithHint("did you mean %s?", common)
		}
	}
	return nil
}

// isTypo reports whether a is b with one letter added, dropped or changed, or with
// two neighbours swapped.
func isTypo(a, b string) bool {
	for a != "" && b != "" && a[0] == b[0] {
		a = a[1:]
		b = b[1:]
	}
	for a != "" && b != "" && a[len(a)-1] == b[len(b)-1] {
		a = a[:len(a)-1]
		b = b[:len(b)-1]
	}
	swapped := len(a) == 2 && len(b) == 2 && a[0] == b[1] && a[1] == b[0]
	return swapped || len(a) <= 1 && len(b) <= 1
}

// checkPath refuses a path that no request would be matched with as its writer expects.
func checkPath(rule, path string) error {
	switch {
	case !strings.HasPrefix(path, "/"):
		return badRoute(rule, "the path must begin with a slash, and has no scheme or host")
	case strings.ContainsAny(path, "?#"):
		return badRoute(rule, "a route cannot depend on a query or a fragment")
	case strings.ContainsAny(path, "*{}<>") || strings.Contains(path, "/:"):
		return badRoute(rule, "a wildcard or a parameter such as :id would match only itself")
	case strings.Contains(path, "%"):
		return badRoute(rule, "a path is written without percent escapes")
	case !isPlain(path):
		return badRoute(rule, `requests with ".", "..", "//", ";" or a backslash in the path are always refused`)
	}
	return nil
}

// Warnings returns what is allowed in the configuration, but probably restricts less,
// or other things, than its writer thinks.
func (c Config) Warnings() []*fault.Error {
	var warnings []*fault.Error
	for i, route := range c.Routes {
		doubts := []string{route.doubt(c.Upstream)}
		for j, other := range c.Routes {
			doubts = append(doubts, route.doubtBeside(other, j < i))
		}
		for _, doubt := range doubts {
			if doubt != "" {
				warnings = append(warnings, fault.New(fault.Usage, "doubtful-route", "the route %q %s", route.rule, doubt))
			}
		}
	}
	for _, origin := range c.Origins {
		if !isBrowserOrigin(origin) {
			warnings = append(warnings, fault.New(fault.Usage, "doubtful-origin", "no web page has the origin %s", origin).
				WithHint("a page's origin is http:// or https://, its host and any port, as in https://app.example"))
		}
	}
	return warnings
}

// doubt completes the sentence "the route ...", or is empty.
func (r Route) doubt(upstream *url.URL) string {
	isInvisible := func(c rune) bool { return !unicode.IsPrint(c) }
	base := asPrefix(upstream.Path)
	switch {
	case !isKnownMethod(r.method):
		return "names " + r.method + ", which is not a standard method, and covers no other"
	case strings.ContainsAny(r.prefix, `[]()|^$+,"'`) || strings.Contains(r.prefix, "..."):
		return "is not a pattern or a list: it covers only a path with exactly those characters"
	case strings.ContainsFunc(r.prefix, isInvisible):
		return "has an invisible character, and covers only a path that has it too"
	case len(r.scopes) == 0 && strings.HasSuffix(strings.TrimSpace(r.rule), ","):
		return "has commas but no scopes, so any identity will do"
	case base != "/" && strings.HasPrefix(r.prefix, base):
		return "begins with the upstream's own path, but is matched with the path that clients send"
	}
	return ""
}

// doubtBeside is doubt for what another route does to this one.
func (r Route) doubtBeside(other Route, otherIsEarlier bool) string {
	if r.prefix == other.prefix {
		if otherIsEarlier && r.method == other.method && !slices.Equal(r.scopes, other.scopes) {
			return "covers the same requests as " + strconv.Quote(other.rule) + ", so they need the scopes of both"
		}
		return ""
	}
	opensAll := other.method == "" && len(other.scopes) == 0
	if opensAll && r.method != "" && len(r.scopes) > 0 && strings.HasPrefix(other.prefix, r.prefix) {
		return "does not apply below " + strconv.Quote(other.rule) + ", whose longer path wins for every method"
	}
	return ""
}

// isBrowserOrigin takes an origin in its normal form. Extensions and the web views
// of apps have schemes of their own.
func isBrowserOrigin(origin string) bool {
	u, err := url.Parse(origin)
	if err != nil || strings.HasPrefix(u.Host, ".") {
		return false
	}
	if port := u.Port(); port != "" {
		if _, err := strconv.ParseUint(port, 10, 16); err != nil || port[0] == '0' {
			return false
		}
	}
	return slices.Contains([]string{"http", "https", "app", "capacitor", "ionic", "tauri"}, u.Scheme) ||
		strings.HasSuffix(u.Scheme, "-extension")
}
