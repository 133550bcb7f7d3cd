package identity

import (
	"encoding/binary"
	"time"

	"github.com/keyturn/keyturn/fault"
)

const (
	// maxLifetime is how far ahead of a reader's clock a rotation may expire.
	maxLifetime = 5 * 365 * 24 * time.Hour
	// skewSeconds is how far ahead of a reader's clock a revocation may be dated.
	skewSeconds = 300
	// lastSecond ends the year 9999, the last that RFC 3339 can write.
	lastSecond = 253402300799
)

// Records hold whole seconds, so these comparisons drop any fraction.

func expired(expires, now time.Time) bool {
	return expires.Unix() < now.Unix()
}

func expiresTooLate(expires, now time.Time) bool {
	return expires.Unix() > now.Add(maxLifetime).Unix()
}

func datedAhead(dated, now time.Time) bool {
	return dated.Unix() > now.Unix()+skewSeconds
}

func checkTime(what string, t time.Time) error {
	if t.Unix() < 0 || t.Unix() > lastSecond {
		return fault.New(fault.Usage, "bad-time", "%s is not set, or is outside the years 1970 to 9999", what)
	}
	return nil
}

func appendTime(body []byte, t time.Time) []byte {
	return binary.BigEndian.AppendUint64(body, uint64(t.Unix()))
}

func formatTime(t time.Time) string {
	return t.UTC().Format(time.RFC3339)
}
