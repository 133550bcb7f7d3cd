package identitystore

import (
	"bytes"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

// MaxValuesSize is the most bytes that a file of TXT values may have.
const MaxValuesSize = 16 << 20

// maxValues is several times as many real records as fit in MaxValuesSize. It keeps
// a file of very short lines from taking many times its size in memory.
const maxValues = 500_000

// digFailure matches what dig prints in place of an answer.
var digFailure = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^;; (.*no servers could be reached|->>HEADER<<-.*status: (SERVFAIL|REFUSED|FORMERR|NOTIMP))`)
})

// Values are the TXT values of a file.
type Values struct {
	Texts  []string
	owners map[int]string // for those of a zone-file line with an absolute name
}

// HasRecords reports whether any value even begins as one of DMP's records does.
func (v Values) HasRecords() bool {
	return slices.ContainsFunc(v.Texts, func(text string) bool { return strings.HasPrefix(text, "v=dmp1") })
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
// revocation. So is a web page or a Git LFS pointer in the file's place.
func ParseValues(data []byte) (Values, error) {
	if _, found := mishap.FindStandIn(data); found {
		return Values{}, mishap.Explain(badValues("it is no list of records"), data, "a list of TXT records")
	}
	decoded, _, err := text.Decode(data)
	if err != nil {
		if bytes.IndexByte(data, 0) >= 0 {
			return Values{}, err
		}
		decoded = bytes.TrimPrefix(data, []byte("\xef\xbb\xbf")) // a TXT value may be any bytes
	}
	rest := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(decoded))
	values := Values{owners: map[int]string{}}
	for number := 1; rest != ""; number++ {
		var line string
		line, rest, _ = strings.Cut(rest, "\n")
		line = strings.TrimSpace(line)
		if strings.HasPrefix(line, ";;") && digFailure().MatchString(line) {
			return Values{}, fault.New(fault.Network, "lookup-failed", "this is the output of a failed lookup, not a list of records").At("", number)
		}
		if line == "" || line[0] == '#' || line[0] == ';' {
			continue
		}
		if len(values.Texts) == maxValues {
			return Values{}, fault.New(fault.Malformed, "too-large", "the file has more than the limit of %d values", maxValues).
				At("", number).WithHint("check that this is the right file")
		}
		if quoted, ok := quotedPart(line); ok {
			if value, after, ok := joinStrings(quoted, rest); ok && !strings.Contains(value, "TXT v=dmp1") {
				values.add(value, line)
				number += strings.Count(rest[:len(rest)-len(after)], "\n")
				rest = after
				continue
			}
		}
		if isMisquoted(line) {
			return Values{}, badValues("the record on this line is cut short or wrongly quoted").At("", number)
		}
		values.Texts = append(values.Texts, line)
	}
	return values, nil
}

// add takes in a quoted value, with its owner if its line starts with an absolute name.
func (v *Values) add(value, line string) {
	if owner, absolute := strings.CutSuffix(strings.Fields(line)[0], "."); absolute && line[0] != '"' {
		v.owners[len(v.Texts)] = strings.ToLower(owner)
	}
	v.Texts = append(v.Texts, value)
}

// isMisquoted reports whether a line that is not well quoted still holds a record.
func isMisquoted(line string) bool {
	before, _, found := strings.Cut(line, "v=dmp1")
	if !found {
		return false
	}
	if strings.HasSuffix(before, `"`) || before == "'" {
		return true
	}
	for word := range strings.FieldsSeq(before) {
		if strings.EqualFold(word, "TXT") {
			return true
		}
	}
	return false
}

func badValues(problem string) *fault.Error {
	return fault.New(fault.Malformed, "bad-records-file", "%s", problem).
		WithHint("give one TXT value a line: bare, in quotes as dig +short prints it, or as a line of a zone file")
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

// joinStrings joins the quoted strings of one record, and returns what it has left
// of the following lines.
func joinStrings(s, following string) (value, rest string, ok bool) {
	var joined []byte
	for open := false; ; {
		switch s = strings.TrimLeft(s, " \t"); {
		case s == "" || s[0] == ';':
			if !open || following == "" {
				return string(joined), following, !open
			}
			s, following, _ = strings.Cut(following, "\n")
		case s[0] == '(' && !open, s[0] == ')' && open:
			s, open = s[1:], !open
		case s[0] == '"':
			if joined, s, ok = appendString(joined, s[1:]); !ok {
				return "", "", false
			}
		default:
			return "", "", false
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
