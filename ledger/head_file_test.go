package ledger

import (
	"strings"
	"testing"
)

func TestADamagedHeadOrProofIsExplained(t *testing.T) {
	for content, want := range map[string]string{
		"\n":                 "the file is empty",
		"[]":                 "it is not a JSON object",
		`{"tree_size": 2,}`:  "it is not valid JSON: invalid character ','",
		`{"tree_size": 2.0}`: "its tree_size must be a 64-bit integer",
		`{"tree_size": "2"}`: "its tree_size must be a 64-bit integer",
		`{"format": 1}`:      "its format must be a string",
		`{"note": "x"}`:      `it has the unknown member "note"`,
	} {
		_, headErr := ParseHead([]byte(content))
		_, proofErr := ParseProof([]byte(content))
		for _, err := range []error{headErr, proofErr} {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%s: got %v, want %q", content, err, want)
			}
		}
	}
}
