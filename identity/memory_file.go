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
	Format  string      `json:"format"`
	Type    string      `json:"type"`
	Subject string      `json:"subject"`
	Hops    []storedHop `json:"hops"`
	Revoked []storedBan `json:"revoked"`
}

type storedHop struct {
	Old      string `json:"old"`
	New      string `json:"new"`
	Seq      uint64 `json:"seq,string"`
	Time     int64  `json:"time"`
	Expires  int64  `json:"expires"`
	Followed bool   `json:"followed"`
}

type storedBan struct {
	Key    string `json:"key"`
	Reason string `json:"reason"`
	Time   int64  `json:"time"`
}

// Bytes returns the memory as JSON that [ParseMemory] reads.
func (m *Memory) Bytes() []byte {
	file := memoryFile{Format: memoryFormat}
	if s := m.Subject(); s != (Subject{}) {
		file.Type, file.Subject = s.typ.String(), s.String()
		for _, k := range sortedKeys(m.hops) {
			for _, h := range m.hops[k] {
				file.Hops = append(file.Hops, storedHop{hex.EncodeToString(k[:]), hex.EncodeToString(h.next[:]), h.seq, h.time.Unix(), h.expires.Unix(), h.followed})
			}
		}
		for _, k := range sortedKeys(m.bans) {
			file.Revoked = append(file.Revoked, storedBan{hex.EncodeToString(k[:]), m.bans[k].reason.String(), m.bans[k].time.Unix()})
		}
	}
	data, err := json.Marshal(file, jsontext.WithIndent("  "))
	if err != nil {
		panic(err) // only bad UTF-8 fails, and no Subject holds any
	}
	return append(data, '\n')
}

// ParseMemory reads what [Memory.Bytes] wrote. Damage is a fault.Malformed with the
// code "bad-memory", and a newer format is refused by name.
func ParseMemory(data []byte) (*Memory, error) {
	damaged := func(err error) error {
		return fault.New(fault.Malformed, "bad-memory", "the memory of earlier walks is damaged: %w", err).
			WithHint("restore it; without it, withheld records can undo a rotation or a revocation")
	}
	if len(data) > MaxMemorySize {
		return nil, damaged(fmt.Errorf("it has over %d bytes", MaxMemorySize))
	}
	var head struct {
		Format string `json:"format"`
	}
	if err := json.Unmarshal(data, &head); err != nil {
		return nil, damaged(err)
	}
	if newer := format.Newer(head.Format, memoryFormat); newer != nil {
		return nil, newer
	}
	var file memoryFile
	if err := json.Unmarshal(data, &file, json.RejectUnknownMembers(true)); err != nil {
		return nil, damaged(err)
	}
	m, err := file.memory()
	if err != nil {
		return nil, damaged(err)
	}
	return m, nil
}

func (f memoryFile) memory() (*Memory, error) {
	switch n := len(f.Hops) + len(f.Revoked); {
	case f.Format != memoryFormat:
		return nil, fmt.Errorf("its format is not %s", memoryFormat)
	case f.Hops == nil || f.Revoked == nil:
		return nil, errors.New("it lacks the list of hops or of revoked keys")
	case n > maxRemembered:
		return nil, fmt.Errorf("it has over %d entries", maxRemembered)
	case n == 0 && f.Type == "" && f.Subject == "":
		return &Memory{}, nil
	}
	t, err := ParseSubjectType(f.Type)
	if err != nil {
		return nil, err
	}
	subject, problem := readSubject(t, f.Subject)
	if problem != "" || subject.String() != f.Subject || subject.check() != nil {
		return nil, fmt.Errorf("%.80q is not a subject in normal form", f.Subject)
	}
	m := new(Memory).clone(subject)
	for _, h := range f.Hops {
		old, errOld := storedKey(h.Old)
		next, errNew := storedKey(h.New)
		if err := errors.Join(errOld, errNew); err != nil {
			return nil, err
		}
		others := m.hops[old]
		if old == next || len(others) > 1 || len(others) == 1 && others[0].next == next {
			return nil, fmt.Errorf("the hops from %x are not those of any walk", old)
		}
		m.hops[old] = append(others, seenHop{link{old, next, h.Seq, time.Unix(h.Time, 0).UTC(), time.Unix(h.Expires, 0).UTC()}, h.Followed})
	}
	for _, b := range f.Revoked {
		k, errKey := storedKey(b.Key)
		reason, errReason := ParseReason(b.Reason)
		if err := errors.Join(errKey, errReason); err != nil {
			return nil, err
		}
		m.bans[k] = ban{k, reason, time.Unix(b.Time, 0).UTC()}
	}
	return m, nil
}

func storedKey(digits string) (rawKey, error) {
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
