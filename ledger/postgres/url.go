package postgres

import (
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/keyturn/keyturn/fault"
)

const (
	urlForm        = "postgres://USER@HOST/DATABASE?chain=NAME"
	maxNameSize    = 255
	defaultTimeout = 30 * time.Second
	minTimeout     = 100 * time.Millisecond
	maxTimeout     = 24 * time.Hour
	mask           = "xxxxx"
)

// IsURL reports whether s starts with postgres:// or postgresql://.
func IsURL(s string) bool {
	return strings.HasPrefix(s, "postgres://") || strings.HasPrefix(s, "postgresql://")
}

// WithChain returns url with name in place of any chain that it names. A URL
// that is malformed is returned as it is, for [Open] to refuse.
func WithChain(url, name string) string {
	u, err := splitURL(keywordsAsURL(url))
	if err != nil {
		return url
	}
	u.fragment = ""
	u.take("chain")
	u.params = append(u.params, newParam("chain", name))
	return u.String()
}

// Redact returns url with its passwords masked, for display. Of a URL so
// malformed that a password could be anywhere in it, only the scheme is kept.
// A keyword string is shown as a URL, and any other string is returned as it is.
func Redact(url string) string {
	url = keywordsAsURL(url)
	if !IsURL(url) {
		return url
	}
	u, err := splitURL(url)
	if err != nil {
		return u.scheme + "://" + mask
	}
	if name, _, ok := strings.Cut(u.user, ":"); ok {
		u.user = name + ":" + mask + "@"
	}
	for i, p := range u.params {
		if isSecret(p.key) {
			u.params[i].text = escape(p.key) + "=" + mask
			if i == len(u.params)-1 {
				u.fragment = "" // it may be the rest of a password that has a #
			}
		}
	}
	return u.String()
}

// isSecret reports whether a parameter holds a password, or something as good as one.
func isSecret(key string) bool {
	key = strings.ToLower(key)
	return strings.Contains(key, "password") || strings.Contains(key, "secret") || strings.HasPrefix(key, "scram_")
}

// A connURL is a connection URL in parts that keep their spelling. Package
// net/url would refuse or respell some of PostgreSQL's host lists, and its
// errors quote the password.
type connURL struct {
	scheme   string
	user     string // with its password and the @
	place    string // hosts and database
	params   []param
	fragment string
}

type param struct {
	key, value string // decoded
	text       string // as written
}

func newParam(key, value string) param {
	return param{key: key, value: value, text: escape(key) + "=" + escape(value)}
}

// with returns a copy of u in which a parameter overrides any earlier setting.
func (u connURL) with(key, value string) connURL {
	u.params = append(slices.Clone(u.params), newParam(key, value))
	return u
}

// beforeQuery cuts off the parameters that follow a database's name, as they may hold an @.
func beforeQuery(s string) string {
	head, _, _ := strings.Cut(s, "?")
	if !strings.Contains(head, "/") {
		return s
	}
	return head
}

// splitURL refuses a URL in which the end of a password is in doubt, since
// the driver would take part of it for a host or a database, and quote that.
func splitURL(s string) (connURL, error) {
	var u connURL
	if !IsURL(s) {
		return u, badURL("it does not start with postgres:// or postgresql://")
	}
	var rest, query string
	u.scheme, rest, _ = strings.Cut(s, "://")
	if at := strings.LastIndexByte(beforeQuery(rest), '@'); at >= 0 {
		if strings.ContainsAny(rest[:at], "@/?#") {
			return u, badURL("it has a stray @, or an @, /, ? or # in its user name or password").
				WithHint("write those as %%40, %%2F, %%3F and %%23, or give the password in PGPASSWORD")
		}
		u.user = rest[:at+1]
		rest = rest[at+1:]
	}
	rest, u.fragment, _ = strings.Cut(rest, "#")
	u.place, query, _ = strings.Cut(rest, "?")
	if err := checkPorts(u.place); err != nil {
		return u, err
	}
	var err error
	u.params, err = parseParams(query)
	return u, err
}

// checkPorts refuses a port that is no number, as it may be a password that lacks its @.
func checkPorts(place string) error {
	hosts, _, _ := strings.Cut(place, "/")
	for host := range strings.SplitSeq(hosts, ",") {
		afterIPv6 := host[strings.LastIndexByte(host, ']')+1:]
		_, port, _ := strings.Cut(afterIPv6, ":")
		if strings.Trim(port, "0123456789") != "" {
			return badURL("its port is not a number")
		}
	}
	return nil
}

func parseParams(query string) ([]param, error) {
	var params []param
	for text := range strings.SplitSeq(query, "&") {
		if text == "" {
			continue
		}
		rawKey, rawValue, ok := strings.Cut(text, "=")
		key, keyErr := url.PathUnescape(rawKey)
		value, valueErr := url.PathUnescape(rawValue)
		if !ok || keyErr != nil || valueErr != nil || strings.Contains(rawValue, "=") {
			return nil, badURL("one of its parameters is not NAME=VALUE, percent-encoded")
		}
		params = append(params, param{key: strings.TrimSpace(key), value: value, text: text})
	}
	return params, nil
}

// String puts the URL together again, with its password.
func (u *connURL) String() string {
	s := u.scheme + "://" + u.user + u.place
	separator := "?"
	for _, p := range u.params {
		s += separator + p.text
		separator = "&"
	}
	if u.fragment != "" {
		s += "#" + u.fragment
	}
	return s
}

// take removes a parameter and returns each value that it had.
func (u *connURL) take(key string) (values []string) {
	var kept []param
	for _, p := range u.params {
		if p.key == key {
			values = append(values, p.value)
		} else {
			kept = append(kept, p)
		}
	}
	u.params = kept
	return values
}

// takeChain removes the chain's name and returns it, or "" if there is none.
func (u *connURL) takeChain() (string, error) {
	names := u.take("chain")
	if u.fragment != "" {
		name, err := url.PathUnescape(u.fragment)
		if err != nil {
			return "", badURL("the chain's name is not percent-encoded")
		}
		names = append(names, name)
		u.fragment = ""
	}
	if len(names) == 0 {
		return "", nil
	}
	name := names[0]
	for _, other := range names {
		if other != name {
			return "", badURL("it names more than one chain")
		}
	}
	if len(name) > maxNameSize || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return "", badURL("a chain's name is at most %d bytes of UTF-8, without control characters", maxNameSize)
	}
	return name, nil
}

func (u *connURL) takeTimeout() (time.Duration, error) {
	values := u.take("timeout")
	if len(values) == 0 {
		return defaultTimeout, nil
	}
	d, err := time.ParseDuration(values[len(values)-1])
	if err != nil || d < minTimeout || d > maxTimeout {
		return 0, badURL("its timeout is not a duration from 100ms to 24h, such as 30s")
	}
	return d, nil
}

// escape writes a space as %20, since PostgreSQL reads + as itself.
func escape(s string) string {
	return strings.ReplaceAll(url.QueryEscape(s), "+", "%20")
}

func badURL(format string, args ...any) *fault.Error {
	return fault.New(fault.Usage, "bad-url", "the PostgreSQL URL cannot be used: "+format, args...).
		WithHint("the form is %s", urlForm)
}
