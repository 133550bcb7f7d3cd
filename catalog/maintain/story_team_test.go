package maintain_test

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"pgregory.net/rapid"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// This file is the state of one story, and how its team reviews and approves changes.

type origin int

const (
	honest    origin = iota
	stolenKey        // the thief signed it with a key of the catalog
	forged           // no key of the catalog has signed it
)

// A download is a file as it lies on a mirror, and what the story knows about it.
type download struct {
	trust.Subject
	content    []byte
	signatures []byte
	origin     origin

	kept      bool   // it is honest, and was recorded or sealed by name
	withdrawn bool   // the team has withdrawn it
	letStand  bool   // it is the thief's, and a person who was shown it did nothing
	planted   string // the path of the thief's entry in the signing record
}

func (d *download) mustVerify() bool { return d.kept && !d.withdrawn }

// A story is one random run.
type story struct {
	*rapid.T
	events map[string]int // how often each kind of thing happened, in all stories

	dir  string // holds root, and whatever is outside the catalog
	root string
	pin  trust.Digest

	maintainers []key.Signer      // the keys in force; an index is a "seat"
	needed      map[string]int    // how many maintainers each rule needs
	keys        []key.Signer      // all that were ever made
	oldCopies   map[string][]byte // for each key's id, a history in which it is in force
	stolen      key.Signer        // nil unless a theft is yet to be noticed

	downloads []*download
	rejected  []*download // what a person was shown and has yet to get rid of
	checked   int         // how many records the honest releases were checked under
}

func newStory(t *rapid.T, dir string, events map[string]int) *story {
	s := &story{
		T:         t,
		events:    events,
		dir:       dir,
		root:      filepath.Join(dir, "catalog"),
		needed:    map[string]int{"default": 1, "key-history": 1},
		oldCopies: map[string][]byte{},
	}
	s.check(os.Mkdir(s.root, 0o755))
	founder := s.newKey()
	opts := maintain.InitOptions{Name: "acme", FirstKey: maintain.Existing(founder)}
	s.pin = must(s.holder().Init(s.Context(), opts)).Record.Digest
	s.seat(0, founder)
	if s.flip("two maintainers") {
		s.admit(1)
		if s.flip("start with a stricter rule") {
			s.changeRule()
		}
	}
	s.checkNewRecords()
	return s
}

func (s *story) check(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func hasCode(err error, code string) bool {
	return slices.ContainsFunc(fault.All(err), func(e *fault.Error) bool { return e.Code == code })
}

func (s *story) note(event string) {
	s.Helper()
	s.Log(event)
	s.events[event]++
}

func (s *story) flip(label string) bool   { return rapid.Bool().Draw(s.T, label) }
func (s *story) rarely(label string) bool { return s.flip(label) && s.flip(label+", really") }
func (s *story) pickSeat() int            { return rapid.IntRange(0, len(s.maintainers)-1).Draw(s.T, "seat") }

func (s *story) pickHonest() *download {
	ours := slices.DeleteFunc(slices.Clone(s.downloads), func(d *download) bool { return d.origin != honest })
	return ours[rapid.IntRange(0, len(ours)-1).Draw(s.T, "release")]
}

func (s *story) path(name string) string { return filepath.Join(s.root, name) }
func (s *story) read(name string) []byte { return must(os.ReadFile(s.path(name))) }

func (s *story) write(path string, content []byte) {
	s.check(os.MkdirAll(filepath.Dir(path), 0o755))
	s.check(os.WriteFile(path, content, 0o644))
}

func (s *story) newKey() key.Signer {
	k := seeded(byte(len(s.keys) + 1))
	s.keys = append(s.keys, k)
	return k
}

// seat notes that a key has come into force.
func (s *story) seat(seat int, k key.Signer) {
	if seat == len(s.maintainers) {
		s.maintainers = append(s.maintainers, nil)
	}
	s.maintainers[seat] = k
	s.oldCopies[id(k)] = s.read(maintain.HistoryFile)
}

func (s *story) seatOf(k key.Signer) int {
	return slices.IndexFunc(s.maintainers, func(m key.Signer) bool { return id(m) == id(k) })
}

func (s *story) newDownload(from origin) *download {
	n := len(s.downloads)
	d := &download{origin: from, content: fmt.Appendf(nil, "build %d", n)}
	d.Subject = trust.Subject{
		Kind:   trust.FileSubject,
		Name:   fmt.Sprintf("app-%d.tgz", n),
		SHA256: fmt.Sprintf("%x", sha256.Sum256(d.content)),
	}
	s.downloads = append(s.downloads, d)
	return d
}

func (s *story) find(subject trust.Subject) *download {
	i := slices.IndexFunc(s.downloads, func(d *download) bool { return d.Subject == subject })
	if i < 0 {
		s.Fatalf("nobody made %s", subject)
	}
	return s.downloads[i]
}

// sign signs a download in the catalog at root, and then deletes it from the disk.
func (s *story) sign(root string, d *download, record bool, signers ...key.Signer) {
	path := filepath.Join(root, d.Name)
	s.write(path, d.content)
	targets, _, err := must(catalog.Open(root, catalog.Options{})).Targets(path)
	s.check(err)
	holder := maintain.Holder{Root: root, Signers: signers}
	items := must(holder.Sign(s.Context(), targets, catalog.SignOptions{NoRecord: !record}))
	s.check(items[0].Result.Err())
	d.signatures = must(os.ReadFile(path + ".ktsig"))
	s.check(os.Remove(path))
	s.check(os.Remove(path + ".ktsig"))
}

// fetchSignatures returns the path of a download's .ktsig, alone in a folder outside the catalog.
func (s *story) fetchSignatures(d *download) string {
	path := filepath.Join(s.dir, d.SHA256, d.Name+".ktsig")
	s.write(path, d.signatures)
	return path
}

// holder returns a maintainer who reads each change before signing it.
func (s *story) holder(signers ...key.Signer) *maintain.Holder {
	confirm := func(change *trust.Review) bool { return s.review(change.Seals) }
	return &maintain.Holder{Root: s.root, Signers: signers, Confirm: confirm}
}

func (s *story) anyHolder() *maintain.Holder { return s.holder(s.maintainers[s.pickSeat()]) }

func (s *story) agreement() maintain.Agreement {
	return maintain.Agreement{Ask: func(review maintain.Review) bool {
		var subjects []trust.Subject
		for _, r := range review.Releases {
			subjects = append(subjects, r.SealSubject())
		}
		s.note("asked to agree")
		return s.review(subjects)
	}}
}

// review is the person who compares a list with copies that they trust. They refuse it if it
// has something of the thief's, except for what they let stand, at random.
func (s *story) review(subjects []trust.Subject) (agreed bool) {
	agreed = true
	for _, subject := range subjects {
		d := s.find(subject)
		switch {
		case d.origin == forged:
			s.Fatalf("the forged %s is offered for sealing", subject)
		case d.origin == honest || d.letStand:
		case slices.Contains(s.rejected, d):
			agreed = false
		case s.rarely("let it stand"):
			s.note("let stand")
			d.letStand = true
		default:
			s.note("rejected")
			s.rejected = append(s.rejected, d)
			agreed = false
		}
	}
	return agreed
}

func (s *story) reviewDoubtful(doubtful []trust.Reliance) {
	for _, r := range doubtful {
		if !r.Withdrawal && !s.review([]trust.Subject{r.Subject}) {
			s.note("doubtful seal rejected")
			s.find(r.Subject).planted = "" // only a withdrawal undoes a seal
		}
	}
}

// dealWithRejected withdraws what a person has rejected, or takes it out of the signing record.
func (s *story) dealWithRejected() {
	rejected := s.rejected
	s.rejected = nil
	for _, d := range rejected {
		if d.planted == "" || s.flip("withdraw, not remove") {
			s.withdraw(d)
			continue
		}
		s.check(os.Remove(d.planted))
		d.planted = ""
	}
}

func (s *story) withdraw(d *download) {
	s.note("withdrawal")
	opts := maintain.WithdrawOptions{Reason: "do not use it"}
	if s.flip("by its .ktsig") {
		opts.Names = []string{s.fetchSignatures(d)}
	} else {
		opts.FileName = d.Name
		opts.Digest = new(trust.Digest(sha256.Sum256(d.content)))
	}
	must(s.anyHolder().Withdraw(s.Context(), opts))
	s.approvePending()
	d.withdrawn = true
}

// finish makes a call again and again, as its messages tell a person to, until it has nothing
// left to wait for.
func (s *story) finish(call func() error) {
	for range 6 {
		err := call()
		refused := hasCode(err, "declined") || hasCode(err, "review-needed")
		if !refused {
			s.check(err)
		}
		waited := s.approvePending()
		s.dealWithRejected()
		if !refused && !waited {
			return
		}
	}
	s.Fatal("the change never finishes")
}

// approvePending has each maintainer in turn look at the pending change, and drops it if one
// declines. It reports whether there was one.
func (s *story) approvePending() bool {
	if !s.isPending() {
		return false
	}
	s.note("pending change")
	for _, k := range s.maintainers {
		_, err := s.holder(k).Approve(s.Context(), maintain.ApproveOptions{})
		switch {
		case hasCode(err, "declined"):
			s.check(os.Remove(s.path(maintain.PendingFile)))
		case !hasCode(err, "key-not-held"): // as it is for one who has signed already
			s.check(err)
		}
		if !s.isPending() {
			return true
		}
	}
	s.Fatal("every maintainer has approved, and the change is still pending")
	return true
}

func (s *story) isPending() bool {
	_, err := os.Stat(s.path(maintain.PendingFile))
	return err == nil
}

// admit gives a seat to a new key. Whoever had the seat is not revoked.
func (s *story) admit(seat int) {
	k := s.newKey()
	must(s.anyHolder().Add(s.Context(), maintain.AddOptions{Key: maintain.Existing(k), Role: trust.Maintainer}))
	s.approvePending()
	s.seat(seat, k)
}

// setRule edits a rule by hand, and approves that with seals.
func (s *story) setRule(rule string, count int) {
	s.note(fmt.Sprintf("%s needs %d", rule, count))
	spell := func(count int) string { return fmt.Sprintf(`%s: "%d of`, rule, count) }
	s.finish(func() error {
		before := s.read(maintain.ManifestFile)
		edited := strings.Replace(string(before), spell(s.needed[rule]), spell(count), 1)
		s.write(s.path(maintain.ManifestFile), []byte(edited))
		_, err := s.anyHolder().Approve(s.Context(), maintain.ApproveOptions{Seal: true})
		if err != nil {
			s.write(s.path(maintain.ManifestFile), before)
		}
		return err
	})
	s.needed[rule] = count
}
