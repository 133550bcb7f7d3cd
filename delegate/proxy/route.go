package proxy

import (
	"slices"
	"strings"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/spelling"
)

// A Route says which scopes a path, and everything below it, needs. Make one with
// [ParseRoute]. The zero Route covers nothing.
//
// Of the routes that cover a request, the one with the longest path applies, and then
// the one that names the method. Routes that tie all apply. GET also covers HEAD.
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
	path := words[len(words)-1]
	if err := checkPath(rule, path); err != nil {
		return Route{}, err
	}
	scopes, err := delegate.ParseScopes(list)
	if err != nil {
		return Route{}, err
	}
	return Route{rule: rule, method: method, prefix: asPrefix(path), scopes: scopes}, nil
}

var (
	commonMethods = []string{"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}

	// rareMethods are the rest of HTTP's own, WebDAV's, and those of caches.
	rareMethods = strings.Fields(`CONNECT TRACE QUERY PURGE BAN ACL BIND CHECKIN CHECKOUT COPY LABEL LINK LOCK MERGE
		MKACTIVITY MKCALENDAR MKCOL MKREDIRECTREF MKWORKSPACE MOVE ORDERPATCH PROPFIND PROPPATCH REBIND REPORT SEARCH
		UNBIND UNCHECKOUT UNLINK UNLOCK UPDATE UPDATEREDIRECTREF`)
)

func badRoute(rule, why string) *fault.Error {
	return fault.New(fault.Usage, "bad-route", "cannot read the route %q: %s", rule, why).
		WithHint(`write it as "POST /messages=MessageCreateAction"; ` +
			"a path covers all below it, and takes no wildcards")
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
		if spelling.Within(method, common, 1) {
			return badRoute(rule, method+" is not a method").WithHint("did you mean %s?", common)
		}
	}
	return nil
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
	case !isUnambiguous(path):
		return badRoute(rule, `requests with ".", "..", "//", ";" or a backslash in the path are always refused`)
	}
	return nil
}
