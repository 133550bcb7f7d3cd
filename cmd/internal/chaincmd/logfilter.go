package chaincmd

import (
	"encoding/hex"
	"path"
	"strings"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
)

// A logFilter chooses the entries that chain log prints. An empty field matches all.
type logFilter struct {
	eventType   string // a type, or a pattern
	actor       string
	key         string
	correlation string

	public     *key.PublicKey  // nil unless the key is one of the user's
	labelIsKey map[string]bool // for each signer_key_id met so far
}

func (f *logFilter) matches(e *ledger.Entry) bool {
	if f.eventType != "" && !f.matchesType(e.EventType) {
		return false
	}
	if f.actor != "" && f.actor != e.Actor {
		return false
	}
	if f.correlation != "" && (e.CorrelationID == nil || *e.CorrelationID != f.correlation) {
		return false
	}
	return f.key == "" || f.matchesKey(e)
}

func (f *logFilter) matchesType(eventType string) bool {
	if eventType == f.eventType {
		return true
	}
	// The * of path.Match stops at a slash, which means nothing in a type.
	pattern := strings.ReplaceAll(f.eventType, "/", "\x00")
	name := strings.ReplaceAll(eventType, "/", "\x00")
	matched, _ := path.Match(pattern, name) // the command has checked the pattern
	return matched
}

// matchesKey recognises one of the user's keys under any label, at the cost of one
// signature check for each label.
func (f *logFilter) matchesKey(e *ledger.Entry) bool {
	label := e.SignerKeyID
	if label == f.key {
		return true
	}
	if f.public == nil {
		return false
	}
	isKey, known := f.labelIsKey[label]
	if !known {
		ed, _ := f.public.Halves()
		isKey = label == f.public.ID() || label == hex.EncodeToString(ed.Bytes()) || e.SignedBy(f.public)
		f.labelIsKey[label] = isKey
	}
	return isKey
}
