package identity

import (
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/format"
	"github.com/keyturn/keyturn/key"
)

const memoryFormat = "keyturn-identity-memory-v1"

// MaxMemorySize is the most bytes that [ParseMemory] takes or [Memory.Bytes] gives.
const MaxMemorySize = 1 << 20

type memoryFile struct {
	Format  string             `json:"format"`
	Type    string             `json:"type"`
	Subject string             `json:"subject"`
	Hops    []storedHop        `json:"hops"`
	Revoked []storedRevocation `json:"revoked"`
}

type storedHop struct {
	Old      string `json:"old"`
	New      string `json:"new"`
	Seq      uint64 `json:"seq,string"`
	Time     int64  `json:"time"`
	Expires  int64  `json:"expires"`
	Followed bool   `json:"followed"`
}

type storedRevocation struct {
	Key    string `json:"key"`
	Reason string `json:"reason"`
	Time   int64  `json:"time"`
}

// Bytes returns the memory as JSON that [ParseMemory] reads.
func (m *Memory) Bytes() []byte {
	data, err := json.Marshal(m.file(), jsontext.WithIndent("  "))
	if err != nil {
		panic(err) // only bad UTF-8 fails, and no Subject holds any
	}
	return append(data, '\n')
}

func (m *Memory) file() memoryFile {
	file := memoryFile{Format: memoryFormat}
	if m.Subject() == (Subject{}) {
		return file
	}
	file.Type = m.subject.typ.String()
	file.Subject = m.subject.String()
	for _, k := range sortedKeys(m.hops) {
		for _, h := range m.hops[k] {
			file.Hops = append(file.Hops, storedHop{
				Old:      hex.EncodeToString(k[:]),
				New:      hex.EncodeToString(h.next[:]),
				Seq:      h.seq,
				Time:     h.time.Unix(),
				Expires:  h.expires.Unix(),
				Followed: h.followed,
			})
		}
	}
	for _, k := range sortedKeys(m.revoked) {
		file.Revoked = append(file.Revoked, storedRevocation{
			Key:    hex.EncodeToString(k[:]),
			Reason: m.revoked[k].reason.String(),
			Time:   m.revoked[k].time.Unix(),
		})
	}
	return file
}

// ParseMemory reads what [Memory.Bytes] wrote. Damage is a fault.Malformed with the
// code "bad-memory", and a newer format is refused by name.
func ParseMemory(data []byte) (*Memory, error) {
	if len(data) > MaxMemorySize {
		return nil, damagedMemory(fmt.Errorf("it has over %d bytes", MaxMemorySize))
	}
	var head struct {
		Format string `json:"format"`
	}
	if err := json.Unmarshal(data, &head); err != nil {
		return nil, damagedMemory(err)
	}
	if newer := format.Newer(head.Format, memoryFormat); newer != nil {
		return nil, newer
	}
	var file memoryFile
	if err := json.Unmarshal(data, &file, json.RejectUnknownMembers(true)); err != nil {
		return nil, damagedMemory(err)
	}
	m, err := file.memory()
	if err != nil {
		return nil, damagedMemory(err)
	}
	return m, nil
}

func damagedMemory(cause error) error {
	return fault.New(fault.Malformed, "bad-memory", "the memory of earlier walks is damaged: %w", cause).
		WithHint("restore it; without it, withheld records can undo a rotation or a revocation")
}

func (f memoryFile) memory() (*Memory, error) {
	entries := len(f.Hops) + len(f.Revoked)
	switch {
	case f.Format != memoryFormat:
		return nil, fmt.Errorf("its format is not %s", memoryFormat)
	case f.Hops == nil || f.Revoked == nil:
		return nil, errors.New("it lacks the list of hops or of revoked keys")
	case entries > maxRemembered:
		return nil, fmt.Errorf("it has over %d entries", maxRemembered)
	case entries == 0 && f.Type == "" && f.Subject == "":
		return &Memory{}, nil
	}
	subjectType, err := ParseSubjectType(f.Type)
	if err != nil {
		return nil, err
	}
	subject, err := readSubject(subjectType, f.Subject)
	if err != nil || subject.String() != f.Subject || subject.check() != nil {
		return nil, fmt.Errorf("%.80q is not a subject in normal form", f.Subject)
	}
	m := newMemory(subject)
	for _, stored := range f.Hops {
		if err := m.loadHop(stored); err != nil {
			return nil, err
		}
	}
	for _, stored := range f.Revoked {
		if err := m.loadRevocation(stored); err != nil {
			return nil, err
		}
	}
	return m, nil
}

func (m *Memory) loadHop(stored storedHop) error {
	old, oldErr := parseStoredKey(stored.Old)
	next, nextErr := parseStoredKey(stored.New)
	if err := errors.Join(oldErr, nextErr); err != nil {
		return err
	}
	others := m.hops[old]
	repeated := len(others) == 1 && others[0].next == next
	if old == next || repeated || len(others) >= forkSize {
		return fmt.Errorf("the hops from %x are not those of any walk", old)
	}
	l := link{
		old:     old,
		next:    next,
		seq:     stored.Seq,
		time:    time.Unix(stored.Time, 0).UTC(),
		expires: time.Unix(stored.Expires, 0).UTC(),
	}
	m.hops[old] = append(others, seenHop{link: l, followed: stored.Followed})
	return nil
}

func (m *Memory) loadRevocation(stored storedRevocation) error {
	k, keyErr := parseStoredKey(stored.Key)
	reason, reasonErr := ParseReason(stored.Reason)
	if err := errors.Join(keyErr, reasonErr); err != nil {
		return err
	}
	m.revoked[k] = revokedKey{key: k, reason: reason, time: time.Unix(stored.Time, 0).UTC()}
	return nil
}

func parseStoredKey(digits string) (rawKey, error) {
	raw, err := hex.DecodeString(digits)
	if err != nil {
		return rawKey{}, err
	}
	k, err := key.NewPublicKey(key.Ed25519, raw)
	if err != nil {
		return rawKey{}, err
	}
	return rawOf(k), nil
}
