package identity

import (
	"strconv"
	"strings"
)

// readQuotedValue reads a value in the quoting of a zone file. It starts on line and
// may go on into the following lines, of which rest is the part that it leaves.
func readQuotedValue(line, following string) (value, rest string, ok bool) {
	quoted, ok := quotedPart(line)
	if !ok {
		return "", "", false
	}
	value, rest, ok = joinStrings(quoted, following)
	if !ok {
		return "", "", false
	}
	// A spreadsheet puts quotes around a whole zone-file line, which is then no value.
	if strings.Contains(value, "TXT "+versionTag) {
		return "", "", false
	}
	return value, rest, true
}

// isMisquoted reports whether a line that is not well quoted still holds a record.
func isMisquoted(line string) bool {
	before, _, found := strings.Cut(line, versionTag)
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

// quotedPart drops what a zone file has before a TXT record's strings.
func quotedPart(line string) (string, bool) {
	if line[0] == '"' {
		return line, true
	}
	start := strings.IndexAny(line, `"(`)
	if start < 0 {
		return "", false
	}
	fields := strings.Fields(line[:start])
	if len(fields) == 0 || !strings.EqualFold(fields[len(fields)-1], "TXT") {
		return "", false
	}
	return line[start:], true
}

// joinStrings joins the quoted strings of one record, and returns what it has left
// of the following lines.
func joinStrings(line, following string) (value, rest string, ok bool) {
	var joined []byte
	inParentheses := false
	for {
		line = strings.TrimLeft(line, " \t")
		switch {
		case line == "" || line[0] == ';':
			if !inParentheses {
				return string(joined), following, true
			}
			if following == "" {
				return "", "", false
			}
			line, following, _ = strings.Cut(following, "\n")
		case line[0] == '(' && !inParentheses, line[0] == ')' && inParentheses:
			line = line[1:]
			inParentheses = !inParentheses
		case line[0] == '"':
			joined, line, ok = appendString(joined, line[1:])
			if !ok {
				return "", "", false
			}
		default:
			return "", "", false
		}
	}
}

// appendString appends s up to its closing quote, with the escapes \X and \DDD undone.
func appendString(value []byte, s string) (extended []byte, rest string, ok bool) {
	for i := 0; i < len(s); i++ {
		c := s[i]
		if c == '"' {
			return value, s[i+1:], true
		}
		if c == '\\' && i+1 < len(s) {
			i++
			c = s[i]
			digits := s[i:min(i+3, len(s))]
			if n, err := strconv.ParseUint(digits, 10, 8); err == nil {
				c = byte(n)
				i += 2
			}
		}
		value = append(value, c)
	}
	return nil, "", false
}
