package keycmd

import (
	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/trust"
)

// This file prints what a change means for published releases.

// releasesResult is the JSON of that.
type releasesResult struct {
	Sealed     []trust.Subject  `json:"sealed"`
	SealChange *trust.Review    `json:"seal_change,omitzero"` // the record that seals what was reviewed
	Lapsing    []trust.Subject  `json:"lapsing"`              // what stops verifying
	Doubtful   []trust.Reliance `json:"doubtful,omitempty"`   // what rests on a leaked key's word
}

func newReleasesResult(report maintain.ReleaseReport) releasesResult {
	return releasesResult{
		Sealed:     report.Sealed,
		SealChange: report.SealRecord,
		Lapsing:    report.Lapsing,
		Doubtful:   report.Doubtful,
	}
}

// reviewResult is the JSON of a list that needs an agreement.
type reviewResult struct {
	Review []trust.Subject `json:"review,omitempty"` // the releases to be sealed
	Token  string          `json:"token,omitzero"`   // for --agree
}

func newReviewResult(review maintain.Review) reviewResult {
	result := reviewResult{Token: review.Token}
	for i := range review.Releases {
		result.Review = append(result.Review, review.Releases[i].SealSubject())
	}
	return result
}

func (a *Group) listSubjects(subjects []trust.Subject) {
	for _, s := range subjects {
		a.Say("  %s", s)
	}
}

// showSealsAndGoOn is the confirmation of a change whose seals the user has not named one
// by one. It lists them before they are signed.
func (a *Group) showSealsAndGoOn(change *trust.Review) bool {
	if len(change.Seals) == 0 {
		return a.noteHolderAndGoOn(change)
	}
	a.Say("Sealing %s, which will stay valid:", text.Count(len(change.Seals), "release"))
	a.listSubjects(change.Seals)
	_ = a.Stdout.Flush() // so that it is seen before any prompt; Finish reports a failure
	if change.FirstV2 {
		a.noteFirstV2(withoutSeals)
	}
	return true
}

// The ways to do without a record in the second format.
const (
	withoutSeals       = "seal nothing; keys rotate takes --no-seal for that"
	withoutHolders     = "give no key a holder's name"
	withoutServiceKeys = "they need the history as it was before this record"
)

// noteFirstV2 takes one of the constants above.
func (a *Group) noteFirstV2(meanwhile string) {
	a.Tell(core.Plain, "note: this is the history's first record in the format keyturn-history-v2. Verifiers will need a "+
		"version of keyturn that reads it; an earlier one refuses the history. Until they have it, %s.", meanwhile)
}

// showPlannedSeals is a dry run's list.
func (a *Group) showPlannedSeals(root string, subjects []trust.Subject, review maintain.Review) error {
	if len(subjects) == 0 {
		return nil
	}
	a.Say("Would seal %s.", text.Count(len(subjects), "release"))
	doubts := map[trust.Subject]string{}
	for i := range review.Releases {
		doubts[review.Releases[i].SealSubject()] = "  (to review: " + core.DescribeSigners(&review.Releases[i]) + ")"
	}
	for _, s := range subjects {
		a.Say("  %s%s", s, doubts[s])
	}
	if review.Token != "" {
		a.Say("Once you have reviewed them, agree with: --agree %s", review.Token)
	}
	c, err := catalog.Open(root, catalog.Options{})
	if err != nil {
		return err
	}
	if c.History() != nil && !c.History().HasV2Records() {
		a.noteFirstV2(withoutSeals)
	}
	return nil
}

// showReleases prints what is left to say once a call has ended.
func (a *Group) showReleases(report maintain.ReleaseReport) {
	if report.SealRecord != nil {
		a.showOutcome(maintain.Outcome{Record: report.SealRecord}, new(changeResult))
	}
	if len(report.Doubtful) == 0 {
		return
	}
	a.Tell(core.Plain, "These rest on the leaked key's word, so the thief may have made them. Revoking the key does not undo them:")
	for _, r := range report.Doubtful {
		for _, line := range app.DescribeReliance(r) {
			a.Tell(core.Plain, "  %s", line)
		}
	}
}
