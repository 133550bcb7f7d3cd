package ledger

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"math"
	"time"
)

// nextSystemTime returns the system_time that follows last: the wall clock's
// millisecond with a counter of 0 if that is later, and otherwise one more.
func nextSystemTime(last uint64, now time.Time) uint64 {
	if last == math.MaxUint64 {
		return last
	}
	return max(last+1, uint64(max(now.UnixMilli(), 0))<<16)
}

// formatTime spells a time as valid_from and effective_at do.
func formatTime(t time.Time) string {
	if t.Nanosecond() < 1000 {
		return t.UTC().Format("2006-01-02T15:04:05-07:00")
	}
	return t.UTC().Format("2006-01-02T15:04:05.000000-07:00")
}

// newUUID returns a fresh UUID of version 7 (RFC 9562).
func newUUID(now time.Time) string {
	var id [16]byte
	binary.BigEndian.PutUint64(id[:], uint64(now.UnixMilli())<<16)
	_, _ = rand.Read(id[6:])  // documented never to fail
	id[6] = 0x70 | id[6]&0x0f // the version
	id[8] = 0x80 | id[8]&0x3f // the variant
	text := hex.AppendEncode(make([]byte, 0, 36), id[:4])
	for _, group := range [...][]byte{id[4:6], id[6:8], id[8:10], id[10:]} {
		text = hex.AppendEncode(append(text, '-'), group)
	}
	return string(text)
}
