// Package origin reads web origins, which name apps to the custodian and the proxy.
package origin

import (
	"net/url"
	"strings"

	"github.com/keyturn/keyturn/fault"
)

const (
	maxLength      = 300
	hostCharacters = "abcdefghijklmnopqrstuvwxyz0123456789.-_:[]"
)

// Parse returns an origin as browsers send it: the scheme, the host and any port but
// the default, in lower case.
func Parse(s string) (string, error) {
	s = strings.ToLower(strings.TrimSuffix(strings.TrimSpace(s), "/"))
	u, err := url.Parse(s)
	if err != nil || len(s) > maxLength || !isSchemeAndHost(s, u) {
		return "", fault.New(fault.Usage, "bad-origin", "%.80q is not an origin", s).
			WithHint("give a scheme, a host in ASCII and perhaps a port, as in https://app.example")
	}
	switch u.Scheme {
	case "http":
		return strings.TrimSuffix(s, ":80"), nil
	case "https":
		return strings.TrimSuffix(s, ":443"), nil
	}
	return s, nil
}

// isSchemeAndHost reports whether s, which parses as u, has those two parts and no other.
func isSchemeAndHost(s string, u *url.URL) bool {
	return s == u.Scheme+"://"+u.Host &&
		u.Hostname() != "" &&
		!strings.HasSuffix(u.Host, ":") &&
		strings.Trim(u.Host, hostCharacters) == ""
}
