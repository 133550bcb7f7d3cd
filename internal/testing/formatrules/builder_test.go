package formatrules

import (
	"cmp"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"filippo.io/mldsa"
	"github.com/go-json-experiment/json/jsontext"
)

// This file writes keys and records as text, so that it can write and sign what keyturn never would.

const (
	now        = "2026-12-20T09:30:00Z"
	soon       = "2026-12-20T09:30:01Z"
	formatV1   = "keyturn-history-v1"
	formatV2   = "keyturn-history-v2"
	maintainer = "catalog-maintainer"
	malformed  = "history-malformed"
)

// A builder collects the vectors of one page.
type builder struct {
	parts   parts
	vectors []*vector

	// These are given to each vector that is added.
	label string
	code  string
	says  string

	alice *signer // a maintainer, and the only key of first
	bob   *signer
	carol *signer
	first history
}

func newBuilder() *builder {
	b := &builder{parts: parts{}}
	b.alice = b.newSigner("alice", "ML-DSA-44")
	b.bob = b.newSigner("bob", "ML-DSA-44")
	b.carol = b.newSigner("carol", "ML-DSA-44")
	b.first = b.extend(history{}, members{"keys": list(b.alice.entry(maintainer))}, b.alice)
	return b
}

// rule starts the examples of a rule, and says how keyturn refuses them.
func (b *builder) rule(label, code, says string) {
	b.label = label
	b.refusedAs(code, says)
}

func (b *builder) refusedAs(code, says string) {
	b.code = code
	b.says = says
}

func (b *builder) accept(about string, v *vector) *vector {
	v.Rule = b.label
	v.About = about
	b.vectors = append(b.vectors, v)
	return v
}

func (b *builder) refuse(about string, v *vector) *vector {
	v.Code = b.code
	v.Says = b.says
	return b.accept(about, v)
}

// share stores a text among the parts, and returns its short form.
func (b *builder) share(kind, text string) string {
	name := kind + "-" + hexHash(text)[:8]
	b.parts[name] = text
	return "<<" + name + ">>"
}

func hexHash(text string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(text))) }

func quote(s string) string { return `"` + s + `"` }

func times(count int, text string) string { return fmt.Sprintf("<<%d*%s>>", count, text) }

func list[T any](items ...T) string {
	var texts []string
	for _, item := range items {
		texts = append(texts, fmt.Sprint(item))
	}
	return "[" + strings.Join(texts, ",") + "]"
}

func stringList(items ...string) string { return `["` + strings.Join(items, `","`) + `"]` }

// members are those of a JSON object or a TOML table, each as it is written. An empty one is left out.
type members map[string]string

func (m members) with(changes members) members {
	changed := maps.Clone(m)
	maps.Copy(changed, changes)
	return changed
}

func (m members) format(layout string) (texts []string) {
	for _, name := range slices.Sorted(maps.Keys(m)) {
		if m[name] != "" {
			texts = append(texts, fmt.Sprintf(layout, name, m[name]))
		}
	}
	return texts
}

func (m members) String() string { return "{" + strings.Join(m.format(`"%s":%s`), ",") + "}" }

func (m members) toml() string { return strings.Join(m.format("%s = %s\n"), "") }

// canonical returns the RFC 8785 form of JSON that has short forms, as far as it has one.
func (b *builder) canonical(text string) string {
	value := jsontext.Value(b.parts.expand(text))
	_ = value.Canonicalize(jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	return string(value)
}

// A signer is a key whose seed is the SHA-256 of its id. Its signatures are deterministic.
type signer struct {
	id        string
	algorithm string
	public    []byte
	encoded   string // the short form of public in base64
	ed        ed25519.PrivateKey
	ml        *mldsa.PrivateKey
}

func (b *builder) newSigner(id, algorithm string) *signer {
	s := &signer{id: id, algorithm: algorithm}
	seed := sha256.Sum256([]byte(id))
	if strings.HasPrefix(algorithm, "Ed25519") {
		s.ed = ed25519.NewKeyFromSeed(seed[:])
		s.public = slices.Clone(s.ed[ed25519.SeedSize:])
	}
	for _, parameters := range []mldsa.Parameters{mldsa.MLDSA44(), mldsa.MLDSA65(), mldsa.MLDSA87()} {
		if strings.HasSuffix(algorithm, parameters.String()) {
			s.ml = must(mldsa.NewPrivateKey(parameters, seed[:]))
			s.public = append(s.public, s.ml.PublicKey().Bytes()...)
		}
	}
	s.encoded = b.share("key", base64.StdEncoding.EncodeToString(s.public))
	return s
}

func (s *signer) fingerprint() string { return hexHash(string(s.public)) }

// sign returns the signature in base64.
func (s *signer) sign(message string) string {
	var signature []byte
	if s.ed != nil {
		signature = ed25519.Sign(s.ed, []byte(message))
	}
	if s.ml != nil {
		signature = append(signature, must(s.ml.SignDeterministic([]byte(message), nil))...)
	}
	return base64.StdEncoding.EncodeToString(signature)
}

// listed returns the key's entry without its public key.
func (s *signer) listed(role string) members {
	return members{
		"id":          quote(s.id),
		"role":        quote(role),
		"algorithm":   quote(s.algorithm),
		"fingerprint": quote(s.fingerprint()),
		"revoked":     "false",
	}
}

func (s *signer) entry(role string) members {
	return s.listed(role).with(members{"public_key": quote(s.encoded)})
}

func (s *signer) service(uses ...string) members {
	return s.entry("service").with(members{"uses": stringList(uses...)})
}

func revokedAs(reason string) members {
	return members{"revoked": "true", "revoked_reason": quote(reason), "revoked_at": quote(now)}
}

// withUnusedBitSet returns other base64 for the same bytes. It takes base64 that has padding.
func withUnusedBitSet(encoded string) string {
	last := strings.Index(encoded, "=") - 1
	return encoded[:last] + string(encoded[last]+1) + encoded[last+1:]
}

// A history is some lines, with the pieces of the last one.
type history struct {
	earlier    string // the lines before the last
	record     string
	signatures []members
	version    int
	digest     string
}

// extend adds a record that changes nothing, apart from the members that are given.
func (b *builder) extend(h history, changes members, signers ...*signer) history {
	record := members{
		"format":     quote(formatV1),
		"version":    strconv.Itoa(h.version + 1),
		"time":       quote(now),
		"catalog":    `"acme"`,
		"algorithms": `["ML-DSA-44"]`,
		"rules":      "{}",
		"keys":       "[]",
	}
	namesHolder := strings.Contains(changes["keys"], `"holder":`)
	if namesHolder || changes["seals"]+changes["withdrawals"]+changes["service_keys"] != "" {
		record["format"] = quote(formatV2)
	}
	next := history{version: h.version + 1}
	if h.version > 0 {
		record["previous"] = quote(h.digest)
		next.earlier = b.share("history", h.text())
	}
	record = record.with(changes)
	next.record = record.String()
	digest := sha256.Sum256([]byte(b.canonical(next.record)))
	next.digest = fmt.Sprintf("sha256:%x", digest)
	message := cmp.Or(strings.Trim(record["format"], `"`), formatV1) + "\x00" + string(digest[:])
	for _, s := range signers {
		value := b.share("signature", s.sign(message))
		next.signatures = append(next.signatures, members{"fingerprint": quote(s.fingerprint()), "value": quote(value)})
	}
	return next
}

func (h history) line() members {
	return members{"record": h.record, "signatures": list(h.signatures...)}
}

func (h history) text() string { return h.earlier + h.line().String() + "\n" }

func (h history) vector() *vector { return historyOf(h.text()) }

func historyOf(text string) *vector { return &vector{Files: map[string]string{historyFile: text}} }

// after returns the history with one more record, signed by alice and the others.
func (b *builder) after(h history, changes members, others ...*signer) history {
	return b.extend(h, changes, append([]*signer{b.alice}, others...)...)
}

// second returns the vector of a second record, signed by alice and the others.
func (b *builder) second(changes members, others ...*signer) *vector {
	return b.after(b.first, changes, others...).vector()
}

func keys(entries ...members) members { return members{"keys": list(entries...)} }

func services(entries ...members) members { return members{"service_keys": list(entries...)} }

func seals(subjects ...string) members { return members{"seals": stringList(subjects...)} }

func withdrawal(subject, reason string) members {
	return members{"withdrawals": list(members{"subject": quote(subject), "reason": quote(reason)})}
}

func rules(set members) members {
	quoted := members{}
	for name, rule := range set {
		quoted[name] = quote(rule)
	}
	return members{"rules": quoted.String()}
}

// edited replaces the first place where a text stands in one of the vector's files.
func (v *vector) edited(name, from, to string) *vector {
	if !strings.Contains(v.Files[name], from) {
		panic(name + " does not have " + from)
	}
	v.Files[name] = strings.Replace(v.Files[name], from, to, 1)
	return v
}
