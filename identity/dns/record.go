package dns

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	wire "github.com/miekg/dns"
)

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
	return fmt.Sprintf(`%s %d IN TXT "%s"`, wire.Fqdn(r.Name), r.seconds(), strings.Join(r.rr().Txt, `" "`))
}

func (r Record) seconds() uint32 { return uint32(max(0, min(r.TTL/time.Second, 1<<31-1))) }

// rr cuts the value into strings of 255 bytes, escaped as in a zone file.
func (r Record) rr() *wire.TXT {
	txt := &wire.TXT{Hdr: wire.RR_Header{Name: wire.Fqdn(r.Name), Rrtype: wire.TypeTXT, Class: wire.ClassINET, Ttl: r.seconds()}}
	for chunk := range slices.Chunk([]byte(r.Value), 255) {
		var escaped []byte
		for _, c := range chunk {
			if c < ' ' || c > '~' || c == '"' || c == '\\' {
				escaped = fmt.Appendf(escaped, `\%03d`, c)
			} else {
				escaped = append(escaped, c)
			}
		}
		txt.Txt = append(txt.Txt, string(escaped))
	}
	return txt
}
