package trust_test

import (
	"strings"
	"testing"

	"github.com/keyturn/keyturn/trust"
)

func TestOversizedRecordsAreRefusedByTheirLimit(t *testing.T) {
	for name, line := range map[string]string{
		"many values": `{"record":{"algorithms":[` + strings.Repeat(`"",`, 300_000) + `""]}}`,
		"many bytes":  `{"record":{"catalog":"` + strings.Repeat("a", 64<<20) + `"}}`,
	} {
		if _, err := trust.ParseHistory([]byte(line)); err == nil || !strings.Contains(err.Error(), "limit") {
			t.Errorf("%s: got %.200v", name, err)
		}
	}
}

func TestKeyArgumentSurvivesAShell(t *testing.T) {
	for id, want := range map[string]string{"key-01": "key-01", "-x": "ab", "$(x)": "ab", "o'brien": "ab"} {
		if got := (trust.Key{ID: id, Fingerprint: "ab"}).Argument(); got != want {
			t.Errorf("%s: got %s, want %s", id, got, want)
		}
	}
}
