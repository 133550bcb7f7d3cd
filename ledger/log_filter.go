package ledger

import (
	"encoding/hex"
	"path"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// A Filter chooses entries for [ReadLog]. An entry must match every field that is set.
type Filter struct {
	Type          string // an event type, or a pattern in which * matches any text
	Actor         string
	CorrelationID string

	// Signer matches entries that bear its ID as their signer_key_id. If it has a Public,
	// it also matches that key's entries under any other label.
	Signer Key
}

func (f Filter) check() error {
	if _, err := path.Match(f.Type, ""); err != nil {
		return fault.New(fault.Usage, "usage", `%q is neither a type nor a pattern such as "deploy.*"`, f.Type)
	}
	return nil
}

// A matcher applies a filter that has been checked.
type matcher struct {
	Filter
	labelIsKey map[string]bool // for each signer_key_id met so far
}

func (m *matcher) matches(e *Entry) bool {
	if m.Type != "" && !m.matchesType(e.EventType) {
		return false
	}
	if m.Actor != "" && m.Actor != e.Actor {
		return false
	}
	if m.CorrelationID != "" && (e.CorrelationID == nil || *e.CorrelationID != m.CorrelationID) {
		return false
	}
	return m.Signer == Key{} || m.matchesSigner(e)
}

func (m *matcher) matchesType(eventType string) bool {
	if eventType == m.Type {
		return true
	}
	// The * of path.Match stops at a slash, which means nothing in a type.
	pattern := strings.ReplaceAll(m.Type, "/", "\x00")
	name := strings.ReplaceAll(eventType, "/", "\x00")
	matched, _ := path.Match(pattern, name) // the pattern has been checked
	return matched
}

// matchesSigner recognises a key under any label, at the cost of one signature check for each label.
func (m *matcher) matchesSigner(e *Entry) bool {
	label := e.SignerKeyID
	if label != "" && label == m.Signer.ID {
		return true
	}
	public := m.Signer.Public
	if public == nil {
		return false
	}
	isKey, known := m.labelIsKey[label]
	if !known {
		isKey = isOwnLabel(label, public) || e.SignedBy(public)
		m.labelIsKey[strings.Clone(label)] = isKey
	}
	return isKey
}

// isOwnLabel reports whether a label derives from the key's bytes.
func isOwnLabel(label string, public *key.PublicKey) bool {
	ed, _ := public.Halves()
	return label == public.ID() || label == hex.EncodeToString(ed.Bytes())
}
