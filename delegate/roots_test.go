package delegate

import (
	"bytes"
	"log"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testing/servicehistory"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// A pinnedService verifies requests of one session, each a moment after the last.
type pinnedService struct {
	*testing.T
	roots    *Roots
	verifier *Verifier
	session  *Session
	now      time.Time
	deny     *List
}

func newPinnedService(t *testing.T, h servicehistory.History, root key.Signer) *pinnedService {
	s := &pinnedService{T: t, roots: must(NewRoots(h.Pin(), h.History)), now: epoch}
	lists := func() (allow, deny *List, err error) { return nil, s.deny, nil }
	s.verifier = verifierAt(&s.now, Config{Roots: s.roots, Lists: lists, MinWork: NoWork})
	s.session = must(NewSession(root.Public(), appKey, []Proof{permitFor(root)}, epoch))
	return s
}

func (s *pinnedService) want(want string) {
	s.Helper()
	s.now = s.now.Add(time.Second)
	if _, err := s.verifier.Verify(signed(s.session, s.now)); code(err) != want {
		s.Fatalf("got %v, want the code %q", err, want)
	}
}

func TestOnlyTheUseRequestMakesARoot(t *testing.T) {
	start := servicehistory.New(t)
	root := must(key.Generate(key.Ed25519))
	newPinnedService(t, start.Add(root, trust.RequestUse), root).want("")
	newPinnedService(t, start, root).want("root-unknown")
	newPinnedService(t, start, start.Maintainer).want("root-unknown")
	for _, use := range []trust.Use{"ledger:audit", "ledger:request", "artifact", "artifact:publisher", "revocations"} {
		newPinnedService(t, start.Add(root, use), root).want("root-unknown")
	}
	if err := new(Roots).Check(root.Public(), epoch); code(err) != "root-unknown" {
		t.Errorf("the zero Roots: %v", err)
	}
}

func TestCachedPermitsFollowTheRootsStanding(t *testing.T) {
	root := must(key.Generate(key.Ed25519))
	entry := trust.NewServiceKey(root.Public(), trust.RequestUse)
	entry.NotBefore = epoch.Add(time.Minute)
	entry.ExpiresAt = epoch.Add(10 * time.Minute)
	h := servicehistory.New(t).AddEntry(root, entry)
	s := newPinnedService(t, h, root)
	s.want("root-not-yet-valid")
	s.now = entry.NotBefore
	s.want("")
	s.deny = NewList(HashKey(root.Public()))
	s.want("denied")
	s.deny = nil
	s.now = entry.ExpiresAt
	s.want("root-expired")

	for _, reason := range []trust.Reason{trust.Compromised, trust.Retired, trust.Lost} {
		s = newPinnedService(t, h, root)
		s.now = entry.NotBefore
		s.want("")
		must(s.roots.Update(h.Revoke(root, reason, epoch.AddDate(1, 0, 0)).History))
		s.want("root-revoked")
	}
}

func TestAnExpiredHistoryRefusesEveryone(t *testing.T) {
	root := must(key.Generate(key.Ed25519))
	h := servicehistory.New(t).Add(root, trust.RequestUse)
	s := newPinnedService(t, h, root)
	s.want("")
	h = h.Expire(epoch)
	must(s.roots.Update(h.History))
	s.want("history-expired")
	if err := verifierAt(new(epoch), Config{Roots: s.roots}).Ready(t.Context()); code(err) != "history-expired" {
		t.Errorf("readiness: %v", err)
	}
	must(s.roots.Update(h.Expire(epoch.Add(time.Hour)).History))
	s.want("")
}

func TestWatchKeepsTheLastGoodHistory(t *testing.T) {
	root := must(key.Generate(key.Ed25519))
	start := servicehistory.New(t)
	added := start.Add(root, trust.RequestUse)
	revoked := added.Revoke(root, trust.Compromised, epoch)
	fork := added.Expire(epoch.AddDate(1, 0, 0)).Expire(epoch.AddDate(2, 0, 0))
	foreign := servicehistory.New(t).Add(root, trust.RequestUse)
	if _, err := NewRoots(start.Pin(), foreign.History); code(err) != "pin-mismatch" {
		t.Errorf("another catalog's history: %v", err)
	}

	s := newPinnedService(t, start, root)
	path := filepath.Join(t.TempDir(), "history.jsonl")
	var logged bytes.Buffer
	if err := s.roots.Watch(HistorySource{Files: []string{path}, Log: log.New(&logged, "", 0)}); err != nil {
		t.Fatal(err)
	}
	for _, step := range []struct {
		file      []byte
		want, log string
	}{
		{added.File, "", "now ends at record 2"},
		{revoked.File[:len(revoked.File)-100], "", "kept record 2"},
		{[]byte{}, "", "kept record 2"},
		{added.File, "", "sound again"},
		{revoked.File, "root-revoked", "now ends at record 3"},
		{added.File, "root-revoked", "history-rollback"},
		{fork.File, "root-revoked", "history-forked"},
		{foreign.File, "root-revoked", "pin-mismatch"},
	} {
		logged.Reset()
		if err := os.WriteFile(path, step.file, 0o600); err != nil {
			t.Fatal(err)
		}
		s.want(step.want)
		s.want(step.want)
		if got := logged.String(); !strings.Contains(got, step.log) || strings.Count(got, "\n") != 1 {
			t.Errorf("want one line with %q in the log, got: %s", step.log, got)
		}
	}
}
