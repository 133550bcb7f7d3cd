package yamldoc

import (
	"fmt"
	"strings"
	"testing"
)

func TestTooManyValuesAreRefused(t *testing.T) {
	many := func(s string) string { return strings.Repeat(s, maxMarks+1) }
	for name, src := range map[string]string{
		"a flow list":        "x: [" + many("1,") + "]",
		"a block list":       "x:\n" + many("-\n"),
		"a mapping":          many("a:\n"),
		"comments":           many("#\n"),
		"a seeming comment":  "x: [\"\n# \"" + many(",1") + "]",
		"keys without value": many("? a\n"),
	} {
		_, err := Parse("ATOMS.yml", []byte(src))
		if e := wantFault(t, err, "bad-yaml"); !strings.Contains(e.Message, "limit") {
			t.Errorf("%s: %v", name, e)
		}
	}
}

func TestALongListOfKeysIsWithinTheLimit(t *testing.T) {
	src := []byte("keys:\n")
	for i := range 3 * 4096 {
		src = fmt.Appendf(src, "  - # a comment\n")
		for member := range 12 {
			src = fmt.Appendf(src, "    m%d: \"2026-05-24T00:00:00Z-%d\"\n", member, i)
		}
	}
	if got := len(mustParse(t, string(src)).Root().Get("keys").Items()); got != 3*4096 {
		t.Errorf("got %d entries", got)
	}
}
