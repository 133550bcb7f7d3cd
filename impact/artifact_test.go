package impact

import (
	"testing"

	"github.com/keyturn/keyturn/artifact"
)

func TestResignCommandKeepsWhatWasSigned(t *testing.T) {
	old := artifact.Outcome{KeyID: "old", Tenant: "acme", Environment: "prod", PolicySet: "strict 1"}
	got := resignCommand("a.json", "new", []artifact.Outcome{old})
	want := "keyturn artifact sign a.json --key new --tenant acme --environment prod --policy-set 'strict 1' --drop old"
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
