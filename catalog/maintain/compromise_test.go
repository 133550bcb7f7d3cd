package maintain_test

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// publish signs a release and removes it, which leaves only its copy in the signing record.
func (tm *team) publish(name string, signers ...key.Signer) {
	tm.release(name, signers...)
	tm.check(os.Remove(tm.path(name)))
	tm.check(os.Remove(tm.path(name + ".ktsig")))
}

func compromised(successor key.Signer, token string) maintain.RotateOptions {
	return maintain.RotateOptions{
		Reason:    trust.Compromised,
		NewKey:    maintain.Existing(successor),
		Agreement: maintain.Agreement{Token: token},
	}
}

func TestAThiefWhoRotatesFirstHidesNothing(t *testing.T) {
	tm := newTeam(t)
	spare, thiefs := second, third
	tm.addMaintainer(spare, first)
	must(tm.holder(first).Rotate(t.Context(), id(first), compromised(thiefs, "")))
	tm.publish("evil", thiefs)
	must(tm.holder(thiefs).Seal(t.Context(), maintain.SealOptions{All: true}))

	rotation := must(tm.holder(first, spare).Rotate(t.Context(), id(first), compromised(fourth, "")))
	if len(rotation.Doubtful) != 1 || rotation.Doubtful[0].Name != "evil" {
		t.Errorf("the doubtful seals are %v, want evil", rotation.Doubtful)
	}
	if !slices.Contains(tm.warnings, "successor-not-held") {
		t.Errorf("the warnings are %v, want one of the successor", tm.warnings)
	}
}

func TestAnAgreementSealsOnlyWhatWasShown(t *testing.T) {
	tm := newTeam(t)
	tm.addMaintainer(second, first)
	tm.publish("alone", first)
	tm.publish("with another", first, second) // a published copy may lack the other signature

	refused, err := tm.holder(first).Rotate(t.Context(), id(first), compromised(third, ""))
	tm.wantCode(err, "review-needed")
	var shown []trust.Subject
	for _, r := range refused.Review.Releases {
		shown = append(shown, r.SealSubject())
	}
	agreed := must(tm.holder(third).Rotate(t.Context(), id(first), compromised(third, refused.Review.Token)))
	byName := func(a, b trust.Subject) int { return strings.Compare(a.Name, b.Name) }
	if sealed := slices.SortedFunc(slices.Values(agreed.Sealed), byName); len(shown) != 2 || !slices.Equal(sealed, shown) {
		t.Errorf("%v was shown, and %v was sealed", shown, sealed)
	}
}

func TestARotationStaysOpenUntilItsSealsAreRecorded(t *testing.T) {
	tm := newTeam(t)
	tm.addMaintainer(second, first)
	tm.raiseRule("key-history")
	tm.publish("app", first)
	refused, err := tm.holder(first, second).Rotate(t.Context(), id(first), compromised(third, ""))
	tm.wantCode(err, "review-needed")
	rotate := func() maintain.Rotation {
		return must(tm.holder(third).Rotate(t.Context(), id(first), compromised(third, refused.Review.Token)))
	}

	rotate()
	tm.check(os.Remove(tm.path(maintain.PendingFile)))
	if again := rotate(); again.Stage != maintain.KeyReplaced || len(again.Sealed) != 1 {
		t.Fatalf("the stage is %d, with %v to be sealed", again.Stage, again.Sealed)
	}
	must(tm.holder(second).Approve(t.Context(), maintain.ApproveOptions{}))
	if stage := rotate().Stage; stage != maintain.Announced {
		t.Errorf("the stage is %d, once the seals are approved", stage)
	}
}
