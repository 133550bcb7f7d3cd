package identity

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

// MaxValuesSize is the most bytes that should be read from a file for [ParseValues].
const MaxValuesSize = 16 << 20

// maxValues is several times as many real records as fit in MaxValuesSize. It keeps
// a file of very short lines from taking many times its size in memory.
const maxValues = 500_000

// versionTag begins every record of DMP.
const versionTag = "v=dmp1"

// digFailure matches what dig prints in place of an answer.
var digFailure = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(
		`^;; (.*no servers could be reached|->>HEADER<<-.*status: (SERVFAIL|REFUSED|FORMERR|NOTIMP))`)
})

// Values are the TXT values of a file.
type Values struct {
	Texts []string

	// owners holds, by index in Texts, the DNS name of each value whose line begins
	// with an absolute name.
	owners map[int]string
}

// HasRecords reports whether any value begins as one of DMP's records does.
func (v Values) HasRecords() bool {
	return slices.ContainsFunc(v.Texts, func(txt string) bool { return strings.HasPrefix(txt, versionTag) })
}

// At returns the values that the file puts at one of the given DNS names, or at no
// name. Use it for identity records, which only their name ties to a host.
func (v Values) At(names []string) []string {
	var texts []string
	for i, txt := range v.Texts {
		owner, named := v.owners[i]
		if !named || slices.Contains(names, owner) {
			texts = append(texts, txt)
		}
	}
	return texts
}

// ParseValues reads a file of TXT values, one on a line. A value may be bare, in
// quotes as dig +short prints it, or a zone file's TXT record, whose parentheses may
// span lines. Blank lines, and those that start with # or ;, are dropped. Any other
// line is a value, since it is for [Walk] to count junk.
//
// Whatever may hide a revocation is an error: a record that is quoted in some other
// way, dig's report of a failure, and a web page or Git LFS pointer in the file's place.
func ParseValues(data []byte) (Values, error) {
	rest, err := decodeValuesFile(data)
	if err != nil {
		return Values{}, err
	}
	values := Values{owners: map[int]string{}}
	for number := 1; rest != ""; number++ {
		var line string
		line, rest, _ = strings.Cut(rest, "\n")
		line = strings.TrimSpace(line)
		if strings.HasPrefix(line, ";;") && digFailure().MatchString(line) {
			return Values{}, fault.New(fault.Network, "lookup-failed",
				"this is the output of a failed lookup, not a list of records").At("", number)
		}
		if line == "" || line[0] == '#' || line[0] == ';' {
			continue
		}
		if len(values.Texts) == maxValues {
			return Values{}, fault.New(fault.Malformed, "too-large",
				"the file has more than the limit of %d values", maxValues).
				At("", number).WithHint("check that this is the right file")
		}
		if value, after, ok := readQuotedValue(line, rest); ok {
			values.addQuoted(value, line)
			number += strings.Count(rest[:len(rest)-len(after)], "\n")
			rest = after
			continue
		}
		if isMisquoted(line) {
			return Values{}, badValues("the record on this line is cut short or wrongly quoted").At("", number)
		}
		values.Texts = append(values.Texts, line)
	}
	return values, nil
}

// decodeValuesFile returns a file's text, with every line ending in LF.
func decodeValuesFile(data []byte) (string, error) {
	if _, found := mishap.FindStandIn(data); found {
		return "", mishap.Explain(badValues("it is no list of records"), data, "a list of TXT records")
	}
	decoded, _, err := text.Decode(data)
	if err != nil {
		if bytes.IndexByte(data, 0) >= 0 {
			return "", err
		}
		// A TXT value may hold any bytes, so the file need not be UTF-8.
		decoded = bytes.TrimPrefix(data, []byte("\xef\xbb\xbf"))
	}
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(decoded)), nil
}

// addQuoted adds a value, and notes its owner if its line starts with an absolute name.
func (v *Values) addQuoted(value, line string) {
	owner, absolute := strings.CutSuffix(strings.Fields(line)[0], ".")
	if absolute && line[0] != '"' {
		v.owners[len(v.Texts)] = strings.ToLower(owner)
	}
	v.Texts = append(v.Texts, value)
}

func badValues(problem string) *fault.Error {
	return fault.New(fault.Malformed, "bad-records-file", "%s", problem).
		WithHint("give one TXT value a line: bare, in quotes as dig +short prints it, or as a line of a zone file")
}
