package maintain_test

import (
	"bytes"
	"flag"
	"os"
	"testing"

	"pgregory.net/rapid"

	"github.com/keyturn/keyturn"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/internal/testing/testenv"
	"github.com/keyturn/keyturn/trust"
)

func TestMain(m *testing.M) {
	testenv.SeedRapid()
	if os.Getenv("RAPID_CHECKS") == "" { // each story writes and syncs dozens of files
		must(0, flag.Set("rapid.checks", "40"))
	}
	os.Exit(m.Run())
}

// A team releases, changes its keys and rules, and is robbed, in random order. A downloader
// who has only the pin and the history must accept every honest release, and nothing of the
// thief's unless a person was shown it and let it stand.
func TestReleasesOutliveTheirKeys(t *testing.T) {
	t.Parallel()
	newDir := t.TempDir
	events := map[string]int{}
	rapid.Check(t, func(t *rapid.T) {
		s := newStory(t, newDir(), events)
		steps := []func(){
			s.burgle, s.rotate, s.release, s.changeRule, s.revoke, s.sealOnDemand, s.withdrawOne, s.answerTheft,
		}
		s.release()
		for range rapid.IntRange(3, 7).Draw(t, "steps") {
			steps[rapid.IntRange(0, len(steps)-1).Draw(t, "step")]()
			s.checkNewRecords()
		}
		s.answerTheft()
		s.checkEverything()
	})
	t.Log(events)
}

// verify is the downloader.
func (s *story) verify(d *download, history []byte, strict bool) error {
	opts := keyturn.Options{Pin: s.pin.String(), History: history, Strict: strict}
	_, err := keyturn.Verify(d.Name, d.content, d.signatures, opts)
	return err
}

// checkNewRecords checks that no honest release fails under any record since its last call.
func (s *story) checkNewRecords() {
	records := bytes.SplitAfter(s.read(maintain.HistoryFile), []byte("\n"))
	for ; s.checked < len(records)-1; s.checked++ {
		history := bytes.Join(records[:s.checked+1], nil)
		for _, d := range s.downloads {
			if d.mustVerify() {
				s.wantValid(d, history, true)
			}
		}
	}
}

func (s *story) wantValid(d *download, history []byte, strict bool) {
	if err := s.verify(d, history, strict); err != nil {
		s.Fatalf("%s fails under record %d (strict: %v): %v", d.Name, bytes.Count(history, []byte("\n")), strict, err)
	}
}

// checkEverything is for when no stolen key is in force.
func (s *story) checkEverything() {
	history := s.read(maintain.HistoryFile)
	for _, d := range s.downloads {
		switch {
		case d.withdrawn:
			if err := s.verify(d, history, false); !hasCode(err, "withdrawn") {
				s.Fatalf("%s is withdrawn, and gets: %v", d.Name, err)
			}
		case d.mustVerify():
			s.wantValid(d, history, false)
			s.wantValid(d, history, true)
		case d.origin == honest:
			if bytes.Contains(history, []byte(d.SHA256)) {
				s.Fatalf("the history publishes %s, which was left out of the signing record", d.Name)
			}
		case !d.letStand:
			s.wantInvalid(d, history)
		}
	}
}

func (s *story) wantInvalid(d *download, history []byte) {
	if s.verify(d, history, false) == nil {
		s.Fatalf("the thief's %s verifies, and nobody let it stand", d.Subject)
	}
}

// The steps that follow are the honest team's.

func (s *story) release() {
	signers := s.maintainers
	if s.needed["default"] == 1 && !s.flip("everyone signs") {
		signers = signers[s.pickSeat():][:1]
	}
	d := s.newDownload(honest)
	d.kept = !s.rarely("no record")
	s.Logf("%d keys sign %s", len(signers), d.Name)
	s.sign(s.root, d, d.kept, signers...)
}

func (s *story) rotate() { s.rotateSeat(s.pickSeat(), trust.Retired) }

func (s *story) rotateSeat(seat int, reason trust.Reason) {
	s.note("rotation: " + string(reason))
	old := s.maintainers[seat]
	next := s.newKey()
	s.finish(func() error {
		rotation, err := s.holder(old, next).Rotate(s.Context(), id(old), maintain.RotateOptions{
			Reason:    reason,
			NewKey:    maintain.Existing(next),
			Agreement: s.agreement(),
		})
		if rotation.Stage >= maintain.KeyReplaced {
			s.seat(seat, next)
		}
		s.reviewDoubtful(rotation.Doubtful)
		return err
	})
}

func (s *story) revoke() {
	s.replaceSeat(s.pickSeat(), rapid.SampledFrom([]trust.Reason{trust.Retired, trust.Lost}).Draw(s.T, "reason"))
}

// replaceSeat lets a new maintainer in, and then revokes the old one.
func (s *story) replaceSeat(seat int, reason trust.Reason) {
	old := s.maintainers[seat]
	s.admit(seat)
	s.revokeKey(id(old), reason)
}

func (s *story) revokeKey(keyID string, reason trust.Reason) {
	s.note("revocation: " + string(reason))
	s.finish(func() error {
		opts := maintain.RevokeOptions{Reason: reason, Seal: true, Agreement: s.agreement()}
		revocation, err := s.anyHolder().Revoke(s.Context(), keyID, opts)
		s.reviewDoubtful(revocation.Doubtful)
		return err
	})
}

func (s *story) changeRule() {
	if len(s.maintainers) == 1 {
		s.admit(1)
	}
	rule := rapid.SampledFrom([]string{"default", "key-history"}).Draw(s.T, "rule")
	s.setRule(rule, 3-s.needed[rule])
}

func (s *story) sealOnDemand() {
	s.note("seal")
	opts := maintain.SealOptions{All: true, Agreement: s.agreement()}
	if d := s.pickHonest(); !d.withdrawn && s.flip("seal one") {
		opts = maintain.SealOptions{Names: []string{s.fetchSignatures(d)}, Agreement: s.agreement()}
		defer func() { d.kept = true }()
	}
	s.finish(func() error {
		_, err := s.anyHolder().Seal(s.Context(), opts)
		return err
	})
	s.checkNewRecords() // a release that was not kept may have failed until the last of them
}

func (s *story) withdrawOne() { s.withdraw(s.pickHonest()) }

// answerTheft is what the team does on learning of the theft, if there was one.
func (s *story) answerTheft() {
	if s.stolen == nil {
		return
	}
	seat := s.seatOf(s.stolen)
	switch {
	case seat < 0:
		s.revokeKey(id(s.stolen), trust.Compromised)
	case s.flip("revoke, not rotate"):
		s.replaceSeat(seat, trust.Compromised)
	default:
		s.rotateSeat(seat, trust.Compromised)
	}
	s.stolen = nil
	// Honest releases may fail between the revocation and the review.
	s.checked = bytes.Count(s.read(maintain.HistoryFile), []byte("\n"))
	s.checkEverything()
}
