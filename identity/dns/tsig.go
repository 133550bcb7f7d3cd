package dns

import (
	"encoding/base64"
	"regexp"
	"slices"
	"strings"

	wire "github.com/miekg/dns"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

// A TSIGKey signs updates (RFC 8945). Printing it shows no secret.
type TSIGKey struct {
	name      string
	algorithm string
	// secret gives the secret in base64. It is a function so that no verb of fmt shows it.
	secret func() string
}

var tsigAlgorithms = []string{wire.HmacSHA256, wire.HmacSHA384, wire.HmacSHA512, wire.HmacSHA224, wire.HmacSHA1}

// NewTSIGKey returns a key. The algorithm is hmac-sha256, hmac-sha384, hmac-sha512,
// hmac-sha224 or hmac-sha1. An error has the code "bad-tsig-key".
func NewTSIGKey(name, algorithm string, secret []byte) (TSIGKey, error) {
	k := TSIGKey{
		name:      wire.CanonicalName(strings.TrimSpace(name)),
		algorithm: wire.CanonicalName(strings.TrimSpace(algorithm)),
	}
	if _, ok := wire.IsDomainName(k.name); !ok || k.name == "." || len(secret) == 0 {
		return TSIGKey{}, fault.New(fault.Usage, "bad-tsig-key", "a TSIG key needs a DNS name and a secret")
	}
	if !slices.Contains(tsigAlgorithms, k.algorithm) {
		return TSIGKey{}, fault.New(fault.Usage, "bad-tsig-key", "the TSIG algorithm %.16q is not supported", algorithm).
			WithHint("make a key with: tsig-keygen -a hmac-sha256 NAME")
	}
	encoded := base64.StdEncoding.EncodeToString(secret)
	k.secret = func() string { return encoded }
	return k, nil
}

// ParseKeyFile reads the one key statement of a file that BIND's tsig-keygen wrote.
func ParseKeyFile(data []byte) (TSIGKey, error) {
	data, _, err := text.Decode(data)
	if err != nil {
		return TSIGKey{}, err
	}
	// The words are to be: key NAME { algorithm ALGORITHM secret SECRET }
	// The two clauses may come in either order.
	words := splitKeyFile(string(data))
	bad := fault.New(fault.Malformed, "bad-tsig-key",
		"it is not one key statement with an algorithm and a base64 secret").
		WithHint("give the file that tsig-keygen wrote")
	if len(words) != 8 || !strings.EqualFold(words[0], "key") || words[2] != "{" || words[7] != "}" {
		return TSIGKey{}, mishap.Explain(bad, data, "a TSIG key file")
	}
	clauses := map[string]string{strings.ToLower(words[3]): words[4], strings.ToLower(words[5]): words[6]}
	secret, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(clauses["secret"]), ""))
	if err != nil || len(secret) == 0 || clauses["algorithm"] == "" {
		return TSIGKey{}, bad
	}
	return NewTSIGKey(words[1], clauses["algorithm"], secret)
}

// splitKeyFile returns the words and braces of a file in the syntax of BIND's
// configuration. It drops quotes, comments and semicolons.
func splitKeyFile(source string) []string {
	const (
		quoted       = `"[^"]*"`
		lineComment  = `(?:#|//)[^\r\n]*`
		blockComment = `(?s:/\*.*?\*/)`
		punctuation  = `[{};]`
		bare         = `[^\s{};"]+`
	)
	tokens := regexp.MustCompile(quoted + "|" + lineComment + "|" + blockComment + "|" + punctuation + "|" + bare)
	var words []string
	for _, token := range tokens.FindAllString(source, -1) {
		isComment := token[0] == '#' || strings.HasPrefix(token, "//") || strings.HasPrefix(token, "/*")
		if !isComment && token != ";" {
			words = append(words, strings.Trim(token, `"`))
		}
	}
	return words
}
