package maintain_test

import (
	"bytes"
	"os"
	"path/filepath"

	"pgregory.net/rapid"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
)

// This file is the thief, who has a copy of one key and can write to the repository.

// burgle steals a key, in force or not, unless the thief has one, and uses it a few times.
func (s *story) burgle() {
	if s.stolen == nil {
		s.stolen = s.keys[len(s.keys)-1-rapid.IntRange(0, len(s.keys)-1).Draw(s.T, "age of the stolen key")]
	}
	inForce := s.seatOf(s.stolen) >= 0
	if inForce {
		s.note("burglary with a key in force")
	} else {
		s.note("burglary with a revoked key")
	}
	for range rapid.IntRange(1, 2).Draw(s.T, "files") {
		if s.rarely("forge") {
			s.forgeEntry()
			continue
		}
		d := s.signAsThief(inForce)
		if !s.rarely("leave it out of the record") {
			s.plant(d)
		}
		if s.flip("seal it") {
			s.sealAsThief(d)
		}
		if !inForce && !d.letStand { // even before anyone has noticed
			s.wantInvalid(d, s.read(maintain.HistoryFile))
		}
	}
}

// newMalware returns a download of the thief's, which may have the name of an honest one.
func (s *story) newMalware(from origin) *download {
	d := s.newDownload(from)
	if s.flip("take an honest name") {
		d.Name = s.pickHonest().Name
	}
	return d
}

func (s *story) signAsThief(inForce bool) *download {
	root := s.root
	if !inForce || s.flip("in an old copy") {
		root = must(os.MkdirTemp(s.dir, "old"))
		s.write(filepath.Join(root, maintain.HistoryFile), s.oldCopies[id(s.stolen)])
	}
	d := s.newMalware(stolenKey)
	s.sign(root, d, false, s.stolen)
	return d
}

func (s *story) plant(d *download) {
	d.planted = filepath.Join(s.root, catalog.SigningRecord, d.SHA256+".toml")
	s.write(d.planted, d.signatures)
}

// forgeEntry records an honest release's signatures under the name and digest of another file.
func (s *story) forgeEntry() {
	s.note("forged entry")
	model := s.pickHonest()
	d := s.newMalware(forged)
	d.signatures = bytes.ReplaceAll(model.signatures, []byte(model.SHA256), []byte(d.SHA256))
	d.signatures = bytes.ReplaceAll(d.signatures, []byte(model.Name), []byte(d.Name))
	s.plant(d)
}

// sealAsThief seals at once if the stolen key meets the key-history rule. Otherwise it leaves
// a pending change, which the maintainers come upon.
func (s *story) sealAsThief(d *download) {
	thief := s.holder(s.stolen)
	thief.Confirm = nil
	sealing := must(thief.Seal(s.Context(), maintain.SealOptions{
		Names:     []string{s.fetchSignatures(d)},
		Agreement: maintain.Agreement{Ask: func(maintain.Review) bool { return true }},
	}))
	meetsRule := s.seatOf(s.stolen) >= 0 && s.needed["key-history"] == 1
	if sealing.Pending() == meetsRule {
		s.Fatalf("the stolen key meets the rule: %v; the thief's seal is pending: %v", meetsRule, sealing.Pending())
	}
	if meetsRule {
		s.note("sealed by the thief")
	}
	s.approvePending()
	s.dealWithRejected()
}
