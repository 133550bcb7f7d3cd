package proxy

import (
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/keyturn/keyturn/fault"
)

// Warnings returns what is allowed in the configuration, but probably restricts less,
// or other things, than its writer thinks. The codes are "doubtful-route",
// "doubtful-origin" and "doubtful-network". Show them to the user.
func (c Config) Warnings() []*fault.Error {
	var warnings []*fault.Error
	for i, route := range c.Routes {
		problems := []string{route.likelyMistake(c.Upstream)}
		for j, other := range c.Routes {
			problems = append(problems, route.conflictWith(other, j < i))
		}
		for _, problem := range problems {
			if problem == "" {
				continue
			}
			w := fault.New(fault.Usage, "doubtful-route", "the route %q %s", route.rule, problem)
			warnings = append(warnings, w)
		}
	}
	for _, origin := range c.normalOrigins() {
		if isBrowserOrigin(origin) {
			continue
		}
		w := fault.New(fault.Usage, "doubtful-origin", "no web page has the origin %s", origin).
			WithHint("a page's origin is http:// or https://, its host and any port, as in https://app.example")
		warnings = append(warnings, w)
	}
	for _, network := range c.TrustedProxies {
		if network.Bits() != 0 {
			continue
		}
		w := fault.New(fault.Usage, "doubtful-network", "with %s trusted, any client can claim any address", network).
			WithHint("name only the networks of the servers in front")
		warnings = append(warnings, w)
	}
	return warnings
}

// likelyMistake completes the sentence "the route ...". It returns "" for a sound route.
func (r Route) likelyMistake(upstream *url.URL) string {
	isInvisible := func(c rune) bool { return !unicode.IsPrint(c) }
	upstreamPath := "/"
	if upstream != nil {
		upstreamPath = asPrefix(upstream.Path)
	}
	switch {
	case !isKnownMethod(r.method):
		return "names " + r.method + ", which is not a standard method, and covers no other"
	case strings.ContainsAny(r.prefix, `[]()|^$+,"'`) || strings.Contains(r.prefix, "..."):
		return "is not a pattern or a list: it covers only a path with exactly those characters"
	case strings.ContainsFunc(r.prefix, isInvisible):
		return "has an invisible character, and covers only a path that has it too"
	case len(r.scopes) == 0 && strings.HasSuffix(strings.TrimSpace(r.rule), ","):
		return "has commas but no scopes, so any identity will do"
	case upstreamPath != "/" && strings.HasPrefix(r.prefix, upstreamPath):
		return "begins with the upstream's own path, but is matched with the path that clients send"
	}
	return ""
}

// conflictWith completes the sentence "the route ..." with what another route does to
// this one. It returns "" if the two do not conflict.
func (r Route) conflictWith(other Route, otherIsEarlier bool) string {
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

// isBrowserOrigin reports whether a browser could send an origin, which is in its normal
// form. Extensions and the web views of apps have schemes of their own.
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
