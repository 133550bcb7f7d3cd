package trust_test

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

func hexSHA256(content string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(content))) }

func fileSubject(name, content string) trust.Subject {
	return trust.Subject{Kind: trust.FileSubject, Name: name, SHA256: hexSHA256(content)}
}

// entryOf is a subject as docs/history.md spells it.
func entryOf(s trust.Subject) string { return fmt.Sprintf("%s %s %s", s.Kind, s.SHA256, s.Name) }

func entriesOf(subjects ...trust.Subject) []string {
	var entries []string
	for _, s := range subjects {
		entries = append(entries, entryOf(s))
	}
	slices.Sort(entries)
	return entries
}

// wrongSealRecords returns ways to follow base with a record that must be refused as
// malformed. The signer meets the quorum, so that only the form is at fault.
func wrongSealRecords(base chain, signer key.Signer) map[string]chain {
	two := entriesOf(fileSubject("a", "a"), fileSubject("b", "b"))
	one := two[0]
	digest := hexSHA256("a")
	sealing := func(entries ...string) chain { return base.seals(entries...).signedBy(signer) }
	withdrawing := func(withdrawals ...withdrawal) chain { return base.withdraws(withdrawals...).signedBy(signer) }
	return map[string]chain{
		"seals in the first format":        base.seals(one).format(formatV1).signedBy(signer),
		"a withdrawal in the first format": base.withdraws(withdrawal{one, "bad"}).format(formatV1).signedBy(signer),
		"the second format without need":   base.format(formatV2).signedBy(signer),
		"an empty list":                    base.seals(one).editedAndSignedBy(`"seals"`, `"withdrawals":[],"seals"`, signer),
		"seals out of order":               sealing(two[1], two[0]),
		"a seal twice":                     sealing(one, one),
		"an unknown kind":                  sealing("atom " + digest + " a"),
		"a digest in upper case":           sealing("file " + strings.ToUpper(digest) + " a"),
		"a short digest":                   sealing("file " + digest[1:] + " a"),
		"no name":                          sealing("file " + digest + " "),
		"a name of 1,025 bytes":            sealing("file " + digest + " " + strings.Repeat("a", 1025)),
		"withdrawals out of order":         withdrawing(withdrawal{two[1], "bad"}, withdrawal{two[0], "bad"}),
		"a blank reason":                   withdrawing(withdrawal{one, " \n"}),
		"a reason of 1,025 bytes":          withdrawing(withdrawal{one, strings.Repeat("a", 1025)}),
	}
}

func TestMalformedSealsAreRefused(t *testing.T) {
	a := pool()[0]
	base := newChain(oneMaintainer).keys(added(a, maintainer)).signedBy(a)
	for name, wrong := range wrongSealRecords(base, a) {
		t.Run(name, func(t *testing.T) { wantRefusal(t, wrong.bytes(), "history-malformed", 2) })
	}
}

func TestSealsNeedTheQuorumOfTheHistory(t *testing.T) {
	a, b, ed := pool()[0], pool()[1], pool()[2]
	base := newChain(twoMaintainers).
		keys(added(a, maintainer), added(b, maintainer), added(ed, editor)).signedBy(a, b, ed)
	entry := entryOf(fileSubject("app", "1"))
	wantRefusal(t, base.seals(entry).signedBy(a, ed).bytes(), "history-quorum-unmet", 2)
	wantRefusal(t, base.withdraws(withdrawal{entry, "bad"}).signedBy(a).bytes(), "history-quorum-unmet", 2)

	sealed := base.seals(entry).signedBy(a, b).bytes()
	wantRefusal(t, replace(sealed, " app", " ppa"), "history-altered", 2)
}

func TestWhatASealAndAWithdrawalCover(t *testing.T) {
	a := pool()[0]
	app, bad := fileSubject("app 1.tgz", "1"), fileSubject("bad", "2")
	tag := trust.Subject{Kind: trust.GitSubject, Name: "tag v1", SHA256: hexSHA256("3")}
	h := newChain(oneMaintainer).keys(added(a, maintainer)).signedBy(a).
		seals(entriesOf(app, tag)...).withdraws(withdrawal{entryOf(bad), "first"}).signedBy(a).
		seals(entriesOf(app, bad)...).withdraws(withdrawal{entryOf(bad), "second"}).signedBy(a).
		history()

	for name, tc := range map[string]struct {
		subject trust.Subject
		want    int
	}{
		"the first seal counts":       {app, 2},
		"another name":                {fileSubject("app 2.tgz", "1"), 0},
		"the start of the name":       {fileSubject("app", "1"), 0},
		"other bytes":                 {fileSubject(app.Name, "other"), 0},
		"a git object by any label":   {trust.Subject{Kind: trust.GitSubject, SHA256: tag.SHA256}, 2},
		"a file with a tag's bytes":   {fileSubject(tag.Name, "3"), 0},
		"a tag with a file's bytes":   {trust.Subject{Kind: trust.GitSubject, Name: app.Name, SHA256: app.SHA256}, 0},
		"a git object with no digest": {trust.Subject{Kind: trust.GitSubject}, 0},
		"the zero subject":            {trust.Subject{}, 0},
	} {
		if got := h.SealedIn(tc.subject); got != tc.want {
			t.Errorf("%s: sealed in record %d, want %d", name, got, tc.want)
		}
	}
	if w, withdrawn := h.Withdrawn(bad); !withdrawn || w.Reason != "first" || w.Version != 2 {
		t.Errorf("the withdrawal is %+v, %v", w, withdrawn)
	}
	if _, withdrawn := h.Withdrawn(app); withdrawn {
		t.Error("what nobody withdrew is withdrawn")
	}
}

func TestExtendingLeavesTheEarlierHistoryAlone(t *testing.T) {
	a := pool()[0]
	app, old := fileSubject("app", "1"), fileSubject("old", "2")
	base := newChain(oneMaintainer).keys(added(a, maintainer)).signedBy(a).
		withdraws(withdrawal{entryOf(old), "bad"}).signedBy(a)
	before := base.history()
	must(before.Extend(base.seals(entryOf(app)).withdraws(withdrawal{entryOf(app), "bad"}).signedBy(a).last()))
	if _, withdrawn := before.Withdrawn(app); withdrawn || before.SealedIn(app) != 0 {
		t.Error("the earlier history has changed")
	}
}

func TestProposalsAreWhatThePageDescribes(t *testing.T) {
	a := pool()[0]
	base := newChain(oneMaintainer).keys(added(a, maintainer)).signedBy(a)
	h := base.history()
	awkward := fileSubject("más <&> \"time\": \u2028\x7f🔑\t", "1")
	plain := fileSubject("app", "2")

	proposed := must(h.ProposeChange(trust.Proposal{
		Policy:      h.Policy(),
		Seals:       []trust.Subject{plain, awkward, plain},
		Withdrawals: []trust.Withdrawal{{Subject: plain, Reason: `,"time":`}},
	}, now))
	want := base.seals(entriesOf(plain, awkward)...).withdraws(withdrawal{entryOf(plain), `,"time":`}).signedBy(a)
	if got := must(h.Review(proposed)).Digest.String(); got != want.next.Previous {
		t.Errorf("the digest is %s, want %s", got, want.next.Previous)
	}
	if !must(h.Review(proposed)).FirstV2 {
		t.Error("the review does not say that this is the first record in the second format")
	}
	if renewal := must(h.Propose(h.Policy(), now.Add(time.Hour), now)); must(h.Review(renewal)).FirstV2 {
		t.Error("a record without seals is in the second format")
	}
}

func TestTooManySealsAreRefusedToTheProposer(t *testing.T) {
	h := rotations(key.MLDSA44, 1).history()
	seals := make([]trust.Subject, 200_001)
	for i := range seals {
		seals[i] = trust.Subject{Kind: trust.FileSubject, Name: "a", SHA256: fmt.Sprintf("%064x", i)}
	}
	_, err := h.ProposeChange(trust.Proposal{Policy: h.Policy(), Seals: seals}, now)
	wantCode(t, err, "too-large")
}

func TestWhatRestsOnAKey(t *testing.T) {
	honest, leaked, planted := pool()[0], pool()[1], pool()[2]
	entry := func(name string) string { return entryOf(fileSubject(name, name)) }
	h := newChain(oneMaintainer).keys(added(honest, maintainer), added(leaked, maintainer)).signedBy(honest, leaked).
		seals(entry("by another")).signedBy(honest).
		seals(entry("direct")).signedBy(leaked).
		seals(entry("since withdrawn")).signedBy(leaked).
		keys(added(planted, maintainer)).signedBy(leaked, planted).
		seals(entry("indirect")).signedBy(planted).
		withdraws(withdrawal{entry("sabotaged"), "lies"}).signedBy(leaked).
		withdraws(withdrawal{entry("since withdrawn"), "not ours"}).signedBy(honest).
		history()

	var got []string
	for _, r := range h.RestingOn(leaked.Public().ID()) {
		got = append(got, fmt.Sprint(r.Version, " ", r.Name, " ", r.Withdrawal, " ", r.Through))
	}
	want := []string{"3 direct false ", "6 indirect false " + planted.Public().ID(), "7 sabotaged true "}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// A line as keyturn writes it is read by a short cut, which a space before the line rules out.
// Whatever is done to such a line, both ways must agree.
func TestBothWaysOfReadingSealsAgree(t *testing.T) {
	h := rotations(key.MLDSA44, 1).history()
	read := func(line []byte) string {
		r, err := trust.ParseRecord(line)
		if err != nil {
			return codeOf(err)
		}
		return fmt.Sprintf("%v %s", r.Checkpoint(), must(r.Bytes()))
	}
	pieces := rapid.SampledFrom([]string{
		"", "a", "é", " ", `"`, `\`, `\u0061`, ",", "]", `"]`, `","`, "\t", "\x7f", "\xff", "\u2028", "}",
		`,"seals":[`, `,"seals":[]`, `,"seals":null`, `,"time":`, `,"seals":["` + entryOf(fileSubject("z", "z")) + `"]`,
	})
	rapid.Check(t, func(t *rapid.T) {
		subject := fileSubject("b"+strings.ToValidUTF8(pieces.Draw(t, "in a name"), ""), "1")
		proposal := trust.Proposal{Policy: h.Policy(), Seals: []trust.Subject{fileSubject("a", "1"), subject}}
		if rapid.Bool().Draw(t, "with a service key") {
			proposal.ServiceKeys = []trust.ServiceKey{trust.NewServiceKey(auditKey.Public(), trust.RequestUse)}
		}
		line := must(must(h.ProposeChange(proposal, now)).Bytes())
		for range 50 {
			at := rapid.IntRange(0, len(line)-1).Draw(t, "at")
			dropped := rapid.IntRange(0, 1).Draw(t, "dropped")
			changed := slices.Concat(line[:at], []byte(pieces.Draw(t, "inserted")), line[at+dropped:])
			if short, general := read(changed), read(append([]byte(" "), changed...)); short != general {
				t.Fatalf("%s\nreads as %s\nand as %s", changed, short, general)
			}
		}
	})
}
