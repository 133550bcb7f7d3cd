package identitystore

import (
	"bytes"
	"testing"

	"github.com/keyturn/keyturn/fault"
)

func TestTooManyValuesAreRefused(t *testing.T) {
	lines := bytes.Repeat([]byte("a\n"), maxValues)
	if values, err := ParseValues(lines); err != nil || len(values.Texts) != maxValues {
		t.Errorf("at the limit: %d values, and %v", len(values.Texts), err)
	}
	if _, err := ParseValues(append(lines, 'a')); err == nil || fault.From(err, 0, "").Code != "too-large" {
		t.Errorf("past the limit: %v", err)
	}
}
