package eventstream

import (
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
)

func TestALegacyCodePageIsNamed(t *testing.T) {
	const input = `{"event_type":"t","actor":"Zoe"}` + "\n" + `{"event_type":"t","actor":"Zo` + "\xeb\"}\n"
	err := check(strings.NewReader(input), "stdin")
	if err == nil || fault.All(err)[0].Line != 2 || !strings.Contains(err.Error(), "UTF-8") {
		t.Errorf("got %v", err)
	}
}
