package identitystore

import (
	"bytes"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/text"
)

// MaxValuesSize is the most bytes that a file of TXT values may have.
const MaxValuesSize = 16 << 20

// digFailure matches what dig prints in place of an answer.
var digFailure = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^;; (.*no servers could be reached|->>HEADER<<-.*status: (SERVFAIL|REFUSED|FORMERR|NOTIMP))`)
})

// Values are the TXT values of a file.
type Values struct {
	Texts  []string
	owners map[int]string // for those of a zone-file line with an absolute name
}

// At returns the values that the file does not put at some other name. An identity
// record holds no host, so only that ties it to one.
func (v Values) At(names []string) (texts []string) {
	for i, text := range v.Texts {
		if owner, named := v.owners[i]; !named || slices.Contains(names, owner) {
			texts = append(texts, text)
		}
	}
	return texts
}

// ParseValues reads TXT values, one a line: bare, as the quoted strings that dig
// +short prints, or as a zone file's TXT record, whose parentheses may span lines.
// Blank lines and those that start with # or ; are dropped. Any other line is a
// value, since junk is the walk's to count. But a record that is quoted in some
// other way is an error, as is dig's report of a failure: either may hide a
// revocation.
func ParseValues(data []byte) (Values, error) {
	decoded, _, err := text.Decode(data)
	if err != nil {
		if bytes.IndexByte(data, 0) >= 0 {
			return Values{}, err
		}
		decoded = bytes.TrimPrefix(data, []byte("\xef\xbb\xbf")) // a TXT value may be any bytes
	}
	lines := strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(decoded)), "\n")
	var values []string
	owners := map[int]string{}
	for i := 0; i < len(lines); i++ {
		line, number := strings.TrimSpace(lines[i]), i+1
		if digFailure().MatchString(line) {
			return Values{}, fault.New(fault.Network, "lookup-failed", "this is the output of a failed lookup, not a list of records").At("", number)
		}
		if line == "" || line[0] == '#' || line[0] == ';' {
			continue
		}
		if rest, ok := quotedPart(line); ok {
			if value, more, ok := joinStrings(rest, lines[i+1:]); ok && !strings.Contains(value, "TXT v=dmp1") {
				if owner, absolute := strings.CutSuffix(strings.Fields(line)[0], "."); absolute && line[0] != '"' {
					owners[len(values)] = strings.ToLower(owner)
				}
				values, i = append(values, value), i+more
				continue
			}
		}
		if before, _, found := strings.Cut(line, "v=dmp1"); found && (strings.HasSuffix(before, `"`) || before == "'" || slices.Contains(strings.Fields(strings.ToUpper(before)), "TXT")) {
			return Values{}, fault.New(fault.Malformed, "bad-records-file", "the record on this line is cut short or wrongly quoted").At("", number).
				WithHint("give one TXT value a line: bare, in quotes as dig +short prints it, or as a line of a zone file")
		}
		values = append(values, line)
	}
	return Values{values, owners}, nil
}

// quotedPart drops what a zone file has before a TXT record's strings.
func quotedPart(line string) (string, bool) {
	i := strings.IndexAny(line, `"(`)
	if i < 0 {
		return "", false
	}
	fields := strings.Fields(line[:i])
	return line[i:], line[0] == '"' || len(fields) > 0 && strings.EqualFold(fields[len(fields)-1], "TXT")
}

// joinStrings joins the quoted strings of one record, and says how many of the
// following lines it took.
func joinStrings(s string, following []string) (value string, more int, ok bool) {
	var joined []byte
	for open := false; ; {
		switch s = strings.TrimLeft(s, " \t"); {
		case s == "" || s[0] == ';':
			if !open || more == len(following) {
				return string(joined), more, !open
			}
			s, more = following[more], more+1
		case s[0] == '(' && !open, s[0] == ')' && open:
			s, open = s[1:], !open
		case s[0] == '"':
			if joined, s, ok = appendString(joined, s[1:]); !ok {
				return "", 0, false
			}
		default:
			return "", 0, false
		}
	}
}

// appendString reads up to a closing quote, with the escapes \X and \DDD.
func appendString(value []byte, s string) (_ []byte, rest string, ok bool) {
	for i := 0; i < len(s); i++ {
		c := s[i]
		if c == '"' {
			return value, s[i+1:], true
		}
		if c == '\\' && i+1 < len(s) {
			i++
			c = s[i]
			if n, err := strconv.ParseUint(s[i:min(i+3, len(s))], 10, 8); err == nil {
				c, i = byte(n), i+2
			}
		}
		value = append(value, c)
	}
	return nil, "", false
}
