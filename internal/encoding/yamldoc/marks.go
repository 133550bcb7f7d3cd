package yamldoc

import (
	"strings"

	"github.com/keyturn/keyturn/fault"
)

// maxMarks bounds the memory of a parse. The library builds its whole tree
// before anything can be counted, at several hundred bytes for a value that may
// take two bytes to write. A key's entry in a manifest has about thirteen marks.
const maxMarks = 200_000

// checkMarks refuses a source that could hold too many values. Each value or
// comment comes with a mark of punctuation, so counting the marks needs no parser.
// Those inside a text are counted too, which errs on the safe side.
func checkMarks(src string) *fault.Error {
	marks := 0
	number := 0
	for line := range strings.Lines(src) {
		number++
		marks += countMarks(line)
		if marks > maxMarks {
			return badYAML(number, "the file passes the limit of %d values and comments", maxMarks).
				WithHint("move long lists and texts to a file of their own")
		}
	}
	return nil
}

func countMarks(line string) int {
	// A line that looks like a comment may instead end a quoted text, and go on with values.
	if strings.HasPrefix(strings.TrimLeft(line, blanks), "#") && !strings.ContainsAny(line, `"'`) {
		return 1
	}
	marks := 0
	for i := range len(line) {
		switch line[i] {
		case ',', '[', '{':
			marks++
		case ':', '-', '?':
			if i+1 == len(line) || strings.IndexByte(spaces, line[i+1]) >= 0 {
				marks++
			}
		}
	}
	if strings.Contains(line, "#") {
		marks++
	}
	return marks
}
