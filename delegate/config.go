package delegate

import (
	"net/url"
	"strconv"
	"strings"

	"github.com/keyturn/keyturn/fault"
)

// Check reports a setting that no request could satisfy: a host that is not of the
// form that clients send, or a negative MaxBody. A verifier with such a setting
// refuses the requests concerned, so call Check to learn of it at the start.
func (c Config) Check() error {
	for _, host := range c.Hosts {
		if !isHost(strings.ToLower(strings.TrimSpace(host))) {
			return fault.New(fault.Usage, "bad-host", "no request can have the host %q", host).
				WithHint("give one name in ASCII and perhaps a port, with no scheme, path or wildcard, as in api.example:8443")
		}
	}
	if c.MaxBody < 0 {
		return fault.New(fault.Usage, "bad-max-body", "the largest body cannot be %d bytes", c.MaxBody)
	}
	return nil
}

// isHost reports whether a client could send s, in lower case, as its Host header.
func isHost(s string) bool {
	u, err := url.Parse("//" + s)
	if err != nil || u.Host != s || strings.HasSuffix(s, ":") {
		return false
	}
	if port := u.Port(); port != "" {
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
			return false
		}
	}
	name := u.Hostname()
	if strings.HasPrefix(s, "[") { // url.Parse has checked the address
		return true
	}
	return name != "" && name[0] != '.' && strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789.-_") == ""
}
