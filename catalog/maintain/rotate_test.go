package maintain_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

func to(k key.Signer) maintain.RotateOptions {
	return maintain.RotateOptions{NewKey: maintain.Existing(k)}
}

func TestRotateResignsOnlyWhatIsUnchanged(t *testing.T) {
	tm := newTeam(t)
	tm.release("good.tgz", first)
	tm.release("altered.tgz", first)
	tm.write("altered.tgz", "something else")

	r := must(tm.holder(first).Rotate(t.Context(), id(first), to(second)))
	if r.Stage != maintain.Announced || paths(r.Resigned) != "good.tgz" || paths(r.Altered) != "altered.tgz" {
		t.Errorf("stage %d, re-signed %q, altered %q", r.Stage, paths(r.Resigned), paths(r.Altered))
	}
	if !tm.verify("good.tgz").Valid || tm.verify("altered.tgz").Valid {
		t.Error("wrong verdicts after the rotation")
	}
	if !strings.Contains(tm.read("CHANGELOG.md"), id(second)) {
		t.Error("the changelog does not name the new key")
	}

	history := tm.read(maintain.HistoryFile)
	again := must(tm.holder(first).Rotate(t.Context(), id(first), to(second)))
	if !again.Repeat || again.Record != nil || tm.read(maintain.HistoryFile) != history {
		t.Errorf("a second call did something: %+v", again)
	}
}

func TestRotateWaitsForTheQuorum(t *testing.T) {
	tm := newTeam(t)
	tm.addMaintainer(second, first)
	tm.raiseRule("key-history")
	tm.release("app.tgz", first)

	r := must(tm.holder(first).Rotate(t.Context(), id(first), to(third)))
	if r.Stage != maintain.AwaitsApproval || !r.Pending() || len(r.Resigned) > 0 {
		t.Fatalf("got %+v", r)
	}
	must(tm.holder(second).Approve(t.Context(), maintain.ApproveOptions{Expect: &r.Record.Digest}))
	r = must(tm.holder(first).Rotate(t.Context(), id(first), to(third)))
	if result := tm.verify("app.tgz"); r.Stage != maintain.Announced || !result.SignedBy(id(third)) {
		t.Errorf("stage %d, signatures %v", r.Stage, result.Signatures)
	}
}

func TestRotateAfterACompromiseNeedsAgreementToThatList(t *testing.T) {
	tm := newTeam(t)
	tm.release("ours.tgz", first)
	opts := to(second)
	opts.Reason = trust.Compromised
	opts.DryRun = true
	opts.Agreement.Token = must(tm.holder(first).Rotate(t.Context(), id(first), opts)).Review.Token
	opts.DryRun = false

	tm.release("thiefs.tgz", first)
	replaced := false
	opts.Replaced = func(maintain.Rotation) { replaced = true }
	r, err := tm.holder(first).Rotate(t.Context(), id(first), opts)
	tm.wantCode(err, "review-needed")
	if !replaced || r.Stage != maintain.KeyReplaced || tm.verify("ours.tgz").Valid {
		t.Fatalf("the key must be revoked and nothing signed: %+v", r)
	}

	opts.Agreement = maintain.Agreement{Ask: func(review maintain.Review) bool {
		return paths(review.Items) == "ours.tgz thiefs.tgz"
	}}
	must(tm.holder(first).Rotate(t.Context(), id(first), opts))
	if !tm.verify("ours.tgz").Valid {
		t.Error("what was agreed to does not verify")
	}
}

// lockedKey is a signer whose passphrase is wrong.
type lockedKey struct{ key.Signer }

var errWrongPassphrase = errors.New("wrong passphrase")

func (lockedKey) Unlock(context.Context) error { return errWrongPassphrase }

func TestNoKeyIsMadeForARotationThatCannotStart(t *testing.T) {
	tm := newTeam(t)
	opts := maintain.RotateOptions{NewKey: func(_ context.Context, r maintain.KeyRequest) (maintain.NewKey, error) {
		if r.MayCreate {
			t.Error("the source was asked to make a key")
		}
		return maintain.NewKey{}, nil
	}}
	if _, err := tm.holder(lockedKey{first}).Rotate(t.Context(), id(first), opts); !errors.Is(err, errWrongPassphrase) {
		t.Errorf("got %v", err)
	}
	_, err := tm.holder().Rotate(t.Context(), id(first), opts)
	tm.wantCode(err, "key-not-held")
	_, err = tm.holder(first).Rotate(t.Context(), "absent", opts)
	tm.wantCode(err, "unknown-key")
	opts.DryRun = true
	if r := must(tm.holder(first).Rotate(t.Context(), id(first), opts)); r.Stage != maintain.NotStarted {
		t.Errorf("a dry run came to stage %d", r.Stage)
	}
}

func TestASuccessorMustBeNewAndKeepsTheLifetime(t *testing.T) {
	tm := newTeam(t)
	const lifetime = 90 * 24 * time.Hour
	add := maintain.AddOptions{Key: maintain.Existing(second), Role: trust.Editor, Expires: time.Now().Add(lifetime)}
	must(tm.holder(first).Add(t.Context(), add))

	_, err := tm.holder(first, second).Rotate(t.Context(), id(second), to(first))
	tm.wantCode(err, "duplicate-key")
	r := must(tm.holder(first, second).Rotate(t.Context(), id(second), to(third)))
	if r.New.Role != trust.Editor || (r.New.ExpiresAt.Sub(r.New.CreatedAt)-lifetime).Abs() > time.Hour {
		t.Errorf("got %+v", r.New)
	}
}

func TestAStolenKeyIsShutOffEvenIfTheChangelogIsUnreadable(t *testing.T) {
	tm := newTeam(t)
	tm.write("CHANGELOG.md/notes", "a folder is in its place")
	replaced := false
	opts := to(second)
	opts.Reason = trust.Compromised
	opts.Replaced = func(maintain.Rotation) { replaced = true }
	if _, err := tm.holder(first).Rotate(t.Context(), id(first), opts); err == nil || !replaced {
		t.Errorf("got %v; Replaced was called: %v", err, replaced)
	}
}
