package delegate

import (
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
)

// These keep a Permit, which the root key signs whole, under the 4 KiB that a
// remote signer takes.
const (
	maxScopes   = 32
	maxScopeLen = 64
)

// ParseScopes reads comma-separated lists of scopes, and returns them sorted,
// each once. A scope is a letter followed by letters and digits.
func ParseScopes(lists ...string) ([]string, error) {
	var scopes []string
	for _, list := range lists {
		for scope := range strings.SplitSeq(list, ",") {
			scope = strings.TrimSpace(scope)
			if scope == "" || slices.Contains(scopes, scope) {
				continue
			}
			if !isScope(scope) {
				return nil, fault.New(fault.Usage, "bad-scope", "%.80q is not a scope", scope).
					WithHint("a scope is up to %d letters and digits, and starts with a letter, "+
						"as in MessageCreateAction", maxScopeLen)
			}
			scopes = append(scopes, scope)
			if len(scopes) > maxScopes {
				return nil, fault.New(fault.Usage, "bad-scope", "there are more than %d scopes", maxScopes)
			}
		}
	}
	slices.Sort(scopes)
	return scopes, nil
}

func isScope(s string) bool {
	if s == "" || len(s) > maxScopeLen || !isLetter(s[0]) {
		return false
	}
	for _, c := range []byte(s) {
		if !isLetter(c) && !isDigit(c) {
			return false
		}
	}
	return true
}

func isLetter(c byte) bool { return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' }

func isDigit(c byte) bool { return '0' <= c && c <= '9' }
