package postgres

import (
	"net/url"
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
	u, err := splitURL(url)
	if err != nil {
		return url
	}
	u.fragment = ""
	u.take("chain")
	u.params = append(u.params, param{key: "chain", text: "chain=" + escape(name)})
	return u.String()
}

// Redact returns url with its passwords masked, for display. Of a URL so
// malformed that a password could be anywhere in it, only the scheme is kept.
// A string that is no PostgreSQL URL is returned as it is.
func Redact(url string) string {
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
		if strings.Contains(strings.ToLower(p.key), "password") {
			u.params[i].text = escape(p.key) + "=" + mask
			if i == len(u.params)-1 {
				u.fragment = "" // it may be the rest of a password that has a #
			}
		}
	}
	return u.String()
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

// splitURL refuses a URL in which the end of a password is in doubt, since
// the driver would take part of it for a host or a database, and quote that.
func splitURL(s string) (connURL, error) {
	var u connURL
	if !IsURL(s) {
		return u, badURL("it does not start with postgres:// or postgresql://")
	}
	u.scheme, s, _ = strings.Cut(s, "://")
	if at := strings.LastIndexByte(s, '@'); at >= 0 {
		if strings.ContainsAny(s[:at], "@/?#") {
			return u, badURL("it has a stray @, or an @, /, ? or # in its user name or password").
				WithHint("write those as %%40, %%2F, %%3F and %%23, or give the password in PGPASSWORD")
		}
		u.user, s = s[:at+1], s[at+1:]
	}
	s, u.fragment, _ = strings.Cut(s, "#")
	u.place, s, _ = strings.Cut(s, "?")
	hosts, _, _ := strings.Cut(u.place, "/")
	for host := range strings.SplitSeq(hosts, ",") {
		_, port, _ := strings.Cut(host[strings.LastIndexByte(host, ']')+1:], ":")
		if strings.Trim(port, "0123456789") != "" {
			return u, badURL("its port is not a number")
		}
	}
	for text := range strings.FieldsFuncSeq(s, func(r rune) bool { return r == '&' }) {
		rawKey, rawValue, ok := strings.Cut(text, "=")
		key, keyErr := url.PathUnescape(rawKey)
		value, valueErr := url.PathUnescape(rawValue)
		if !ok || keyErr != nil || valueErr != nil || strings.Contains(rawValue, "=") {
			return u, badURL("one of its parameters is not NAME=VALUE, percent-encoded")
		}
		u.params = append(u.params, param{strings.TrimSpace(key), value, text})
	}
	return u, nil
}

func (u *connURL) String() string {
	s, separator := u.scheme+"://"+u.user+u.place, "?"
	for _, p := range u.params {
		s, separator = s+separator+p.text, "&"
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
		names, u.fragment = append(names, name), ""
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
