package keybook

import (
	"encoding/base64"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/encoding/yamldoc"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

const keysList = "keys"

// maxMember bounds a member of a key's entry. The longest is a public key, of 3,456 characters.
const maxMember = 64 << 10

// readKeys adds the manifest's list of keys to its policy.
func (m *Manifest) readKeys(history *trust.History) error {
	list := m.doc.Root().Get(keysList)
	if !absent(list.Get(defaultKey)) || !absent(list.Get(defaultBackend)) {
		return m.bad(list, "keys is the list of the catalog's keys, and holds no defaults").
			WithHint("write %s and %s at the top level", defaultKey, defaultBackend)
	}
	if err := m.expect(list, yamldoc.List, keysList); err != nil {
		return err
	}
	var recorded *trust.Policy
	if history != nil {
		recorded = history.Policy()
	}
	m.holders = map[string]string{}
	m.named = map[string]bool{}
	for _, item := range list.Items() {
		k, err := m.readKey(item)
		if err != nil {
			return err
		}
		if recorded != nil && !k.Revoked && (k.Reason != "" || !k.RevokedAt.IsZero()) {
			// The entry contradicts itself. If it undoes a recorded revocation,
			// that is the thing to report, and comparing with the history will.
			if was, _ := recorded.Key(k.ID); was.Revoked {
				k.Reason = ""
				k.RevokedAt = time.Time{}
			}
		}
		if err := m.policy.Add(k); err != nil {
			return m.at(item, err)
		}
		m.keyLines[k.ID] = item.Line()
		if name := item.Get(holderMember).Text(); name != "" {
			m.holders[k.ID] = name
		}
		if recorded != nil {
			was, _ := recorded.Key(k.ID)
			m.named[k.ID] = was.Holder != ""
		}
	}
	return nil
}

// entryReader reads the members of one key's entry and keeps the first error.
type entryReader struct {
	m    *Manifest
	item yamldoc.Node
	err  error
}

func readMember[T any](r *entryReader, name string, parse func(string) (T, error)) (value T) {
	node := r.item.Get(name)
	if r.err != nil || absent(node) {
		return value
	}
	r.err = r.m.expect(node, yamldoc.Scalar, name)
	if r.err != nil {
		return value
	}
	if len(node.Text()) > maxMember {
		r.err = r.m.bad(node, "%s is longer than the limit of %d bytes", name, maxMember)
		return value
	}
	value, err := parse(strings.TrimSpace(node.Text()))
	if err != nil {
		r.err = r.m.at(node, err)
	}
	return value
}

func (r *entryReader) word(name string) string {
	return readMember(r, name, func(s string) (string, error) { return s, nil })
}

// parseTime refuses the zero time, which would be taken for no time at all.
func parseTime(s string) (time.Time, error) {
	t, err := text.ParseTime(s)
	if err != nil {
		return t, err
	}
	if t.IsZero() {
		return t, fault.New(fault.Usage, "bad-time", "the time %q could mean long ago or never", s).
			WithHint("write a real time, or null for never")
	}
	return t, nil
}

func (m *Manifest) readKey(item yamldoc.Node) (trust.Key, error) {
	r := &entryReader{m: m, item: item}
	if item.Kind() != yamldoc.Map {
		return trust.Key{}, m.bad(item, "each item of keys must have an id, a role, an algorithm and a fingerprint")
	}
	k := trust.Key{
		ID:          r.word("id"),
		Role:        readMember(r, "role", trust.ParseRole),
		Algorithm:   key.Algorithm(r.word("algorithm")),
		Fingerprint: strings.TrimPrefix(strings.ToLower(r.word("fingerprint")), "sha256:"),
		Backend:     r.word("backend"),
		CreatedAt:   readMember(r, "created_at", text.ParseTime),
		ExpiresAt:   readMember(r, "expires_at", parseTime),
		RevokedAt:   readMember(r, "revoked_at", parseTime),
		Reason:      readMember(r, "revoked_reason", trust.ParseReason),
		Replaces:    r.word("replaces"),
	}
	if alg, err := key.ParseAlgorithm(string(k.Algorithm)); err == nil {
		k.Algorithm = alg
	}
	if k.Algorithm.IsMLDSA() {
		k.Public = readMember(r, "public_key", func(s string) (*key.PublicKey, error) {
			raw, err := base64.StdEncoding.DecodeString(strings.ReplaceAll(s, " ", ""))
			if err != nil {
				return nil, m.bad(item, "public_key is not base64: %v", err)
			}
			return key.NewPublicKey(k.Algorithm, raw)
		})
	}
	if node := item.Get("revoked"); node.Kind() != yamldoc.Missing {
		revoked, ok := node.Bool()
		if !ok {
			return k, m.bad(node, "revoked must be true or false, without quotes")
		}
		k.Revoked = revoked
	}
	if r.err != nil || k.Revoked {
		return k, r.err
	}
	return k, m.checkEntryNames(item)
}
