package dns

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	wire "github.com/miekg/dns"
)

// maxStringSize is the most bytes in one string of a TXT record.
const maxStringSize = 255

// A Record is one TXT value to be published.
type Record struct {
	Name  string
	Value string
	TTL   time.Duration
}

// A Publisher adds records to a zone, in order, and stops at the first failure.
// It deletes nothing, and a record that is there already does no harm.
type Publisher interface {
	Publish(ctx context.Context, records []Record) error
}

// ZoneLine returns the record as one line of a zone file, with no line end.
func (r Record) ZoneLine() string {
	quoted := `"` + strings.Join(r.rr().Txt, `" "`) + `"`
	return fmt.Sprintf("%s %d IN TXT %s", wire.Fqdn(r.Name), r.ttlSeconds(), quoted)
}

// ttlSeconds returns the TTL within the range that DNS allows.
func (r Record) ttlSeconds() uint32 {
	return uint32(max(0, min(r.TTL/time.Second, math.MaxInt32)))
}

// rr returns the resource record, with the value cut into strings.
func (r Record) rr() *wire.TXT {
	txt := &wire.TXT{Hdr: wire.RR_Header{
		Name:   wire.Fqdn(r.Name),
		Rrtype: wire.TypeTXT,
		Class:  wire.ClassINET,
		Ttl:    r.ttlSeconds(),
	}}
	for chunk := range slices.Chunk([]byte(r.Value), maxStringSize) {
		txt.Txt = append(txt.Txt, escape(chunk))
	}
	return txt
}

// escape writes bytes as a zone file does, which is also how the DNS library takes them.
func escape(data []byte) string {
	var escaped []byte
	for _, c := range data {
		if c < ' ' || c > '~' || c == '"' || c == '\\' {
			escaped = fmt.Appendf(escaped, `\%03d`, c)
		} else {
			escaped = append(escaped, c)
		}
	}
	return string(escaped)
}
