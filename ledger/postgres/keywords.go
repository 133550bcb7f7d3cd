package postgres

import (
	"slices"
	"strings"
)

const spaces = " \t\n\v\f\r"

// IsKeywordString reports whether s has the other form of address that psql takes, such as
// "host=db.example dbname=logs chain=node-1". It must have two or more pairs, of which one
// is host, hostaddr, dbname or service.
func IsKeywordString(s string) bool {
	params, ok := parseKeywords(s)
	return ok && len(params) > 1 && slices.ContainsFunc(params, func(p param) bool {
		return slices.Contains([]string{"host", "hostaddr", "dbname", "service"}, p.key)
	})
}

// keywordsAsURL returns the URL that means the same as a keyword string, or else s itself.
func keywordsAsURL(s string) string {
	if !IsKeywordString(s) {
		return s
	}
	params, _ := parseKeywords(s)
	u := connURL{scheme: "postgres", place: "/", params: params}
	return u.String()
}

// parseKeywords reads pairs of the form NAME=VALUE, with spaces between them.
func parseKeywords(s string) (params []param, ok bool) {
	for {
		s = strings.TrimLeft(s, spaces)
		if s == "" {
			return params, true
		}
		key, rest, found := strings.Cut(s, "=")
		key = strings.TrimRight(key, spaces)
		if !found || key == "" || strings.Trim(key, "abcdefghijklmnopqrstuvwxyz_") != "" {
			return nil, false
		}
		var value string
		value, s, ok = cutValue(strings.TrimLeft(rest, spaces))
		if !ok {
			return nil, false
		}
		params = append(params, newParam(key, value))
	}
}

// cutValue reads a value that ends at a space, or that is in single quotes.
// A backslash makes the next character an ordinary one.
func cutValue(s string) (value, rest string, ok bool) {
	s, quoted := strings.CutPrefix(s, "'")
	ends := spaces
	if quoted {
		ends = "'"
	}
	var b strings.Builder
	for i := 0; i < len(s); i++ {
		if strings.IndexByte(ends, s[i]) >= 0 {
			return b.String(), s[i+1:], true
		}
		if s[i] == '\\' && i+1 < len(s) {
			i++
		}
		b.WriteByte(s[i])
	}
	return b.String(), "", !quoted
}
