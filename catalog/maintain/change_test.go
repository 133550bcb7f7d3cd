package maintain_test

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/trust"
)

func TestInitCanBeRepeatedOnlyWithItsKey(t *testing.T) {
	tm := newTeam(t)
	again := must(tm.holder().Init(t.Context(), maintain.InitOptions{FirstKey: maintain.Existing(first)}))
	if again.Record.Digest != tm.pin {
		t.Errorf("the pin is now %s", again.Record.Digest)
	}
	_, err := tm.holder().Init(t.Context(), maintain.InitOptions{FirstKey: maintain.Existing(second)})
	tm.wantCode(err, "already-initialized")
}

func TestAPendingKeyGrantsNothingUntilApproved(t *testing.T) {
	tm := newTeam(t)
	proposal := must(tm.holder().Add(t.Context(), maintain.AddOptions{Key: maintain.Existing(second), Role: trust.Maintainer}))
	tm.write("app.tgz", "x")
	_, err := tm.holder(second).Sign(t.Context(), tm.targets("app.tgz"), catalog.SignOptions{})
	tm.wantCode(err, "unknown-key")

	_, err = tm.holder(third).Approve(t.Context(), maintain.ApproveOptions{})
	tm.wantCode(err, "key-not-held")
	_, err = tm.holder(first).Approve(t.Context(), maintain.ApproveOptions{Expect: &tm.pin})
	tm.wantCode(err, "unexpected-change")
	declining := tm.holder(first)
	declining.Confirm = func(*trust.Review) bool { return false }
	_, err = declining.Approve(t.Context(), maintain.ApproveOptions{})
	tm.wantCode(err, "declined")
	_, err = tm.holder(first).Add(t.Context(), maintain.AddOptions{Key: maintain.Existing(third), Role: trust.Editor})
	tm.wantCode(err, "change-pending")

	must(tm.holder(first).Approve(t.Context(), maintain.ApproveOptions{Expect: &proposal.Record.Digest}))
	tm.release("app.tgz", second)
}

func TestRevokeAndSignMissing(t *testing.T) {
	tm := newTeam(t)
	_, err := tm.holder(first).Revoke(t.Context(), id(first), maintain.RevokeOptions{Reason: trust.Lost})
	tm.wantCode(err, "quorum-unreachable")
	tm.addMaintainer(second, first)
	tm.release("alone.tgz", first)
	tm.release("both.tgz", first, second)

	revocation := must(tm.holder(second).Revoke(t.Context(), id(first), maintain.RevokeOptions{Reason: trust.Compromised}))
	if s := revocation.Stranded; len(s) != 1 || s[0].Result.Path != "alone.tgz" || !slices.Equal(s[0].Menders, []string{id(second)}) {
		t.Fatalf("got %+v", s)
	}
	mending, err := tm.holder(second).SignMissing(t.Context(), tm.targets("."), maintain.Agreement{})
	tm.wantCode(err, "review-needed")
	mending = must(tm.holder(second).SignMissing(t.Context(), tm.targets("."), maintain.Agreement{Token: mending.Review.Token}))
	if paths(mending.Signed) != "alone.tgz" || !tm.verify("alone.tgz").Valid {
		t.Errorf("signed %q", paths(mending.Signed))
	}
}

func TestRenewKeepsTheTerm(t *testing.T) {
	tm := newTeam(t)
	const term = 10 * 24 * time.Hour
	must(tm.holder(first).Renew(t.Context(), maintain.RenewOptions{Expires: new(time.Now().Add(term))}))
	status := must(tm.holder(first).Status(t.Context()))
	if status.Version != 2 || status.Warnings[0].Code != "history-expiring" {
		t.Errorf("got %+v", status)
	}
	must(tm.holder(first).Renew(t.Context(), maintain.RenewOptions{}))
	if _, got := tm.open().History().Expiry(); (got - term).Abs() > time.Hour {
		t.Errorf("the term is now %s", got)
	}
}

func TestAnOldCopyOfTheHistoryIsNoticed(t *testing.T) {
	for reason, refused := range map[trust.Reason]bool{trust.Retired: false, trust.Compromised: true} {
		tm := newTeam(t)
		old := &team{TB: t, root: t.TempDir(), pin: tm.pin}
		tm.check(os.CopyFS(old.root, os.DirFS(tm.root)))
		home := t.TempDir()
		holder := tm.holder(first)
		holder.Home = home
		must(holder.Rotate(t.Context(), id(first), maintain.RotateOptions{Reason: reason, NewKey: maintain.Existing(second)}))

		holder = old.holder(first)
		holder.Home = home
		old.write("app.tgz", "x")
		_, err := holder.Sign(t.Context(), old.targets("app.tgz"), catalog.SignOptions{})
		if (err != nil) != refused || !slices.Contains(old.warnings, "history-stale") {
			t.Errorf("%s: got %v, and the warnings %v", reason, err, old.warnings)
		}
	}
}

func TestCustodyDemandBindsBulkSigning(t *testing.T) {
	tm := newTeam(t)
	manifest := strings.Replace(tm.read(maintain.ManifestFile), "signing:\n", "signing:\n  require_conforming_custody: true\n", 1)
	tm.write(maintain.ManifestFile, manifest)
	tm.write("app.tgz", "x")
	_, err := tm.holder(first).Sign(t.Context(), tm.targets("app.tgz"), catalog.SignOptions{})
	tm.wantCode(err, "custody-refused")
	_, err = tm.holder(first).Rotate(t.Context(), id(first), to(fourth))
	tm.wantCode(err, "custody-refused")
}
