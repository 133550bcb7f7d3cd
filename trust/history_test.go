package trust_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

const maintainer, editor = trust.Maintainer, trust.Editor

func wantRefusal(t *testing.T, data []byte, code string, line int) {
	t.Helper()
	h, err := trust.ParseHistory(data)
	wantCode(t, err, code)
	if e := fault.All(err)[0]; h != nil || e.Kind != fault.Verification || e.Line != line {
		t.Fatalf("got history %v, kind %d and line %d, want none, 5 and %d", h != nil, e.Kind, e.Line, line)
	}
}

// Each case is one more record after two maintainers with a quorum of 2, an
// editor, a revoked maintainer and one that is listed by fingerprint alone.
func TestNextRecord(t *testing.T) {
	p := pool()
	a, b, ed, gone, bare, x := p[0], p[1], p[2], p[3], p[4], p[5]
	base := newChain(twoMaintainers).
		keys(added(a, maintainer), added(b, maintainer), added(ed, editor), added(gone, maintainer), listed(bare, maintainer)).
		signedBy(a, b, ed, gone).keys(listed(gone, maintainer).revoked()).signedBy(a, b)
	narrowed, expiring, swapped := base, listed(a, maintainer), added(x, maintainer)
	narrowed.next.Algorithms = []string{"ML-DSA-65"}
	expiring.ExpiresAt = "0001-01-01T00:00:00Z"
	swapped.PublicKey = p[6].Public().Bytes()
	edited := func(from, to string) chain { return base.editedAndSignedBy(from, to, a, b) }

	for name, tc := range map[string]struct {
		next chain
		code string
	}{
		"no change":                       {base.signedBy(a, b), ""},
		"rotation":                        {base.keys(listed(a, maintainer).revoked(), added(x, maintainer)).signedBy(a, b, x), ""},
		"a key helps to remove itself":    {base.rule(oneMaintainer).keys(listed(a, maintainer).revoked()).signedBy(a, b), ""},
		"a public key arrives":            {base.keys(added(bare, maintainer)).signedBy(a, b, bare), ""},
		"a lost key arrives revoked":      {base.keys(added(x, maintainer).revoked()).signedBy(a, b), ""},
		"unsigned":                        {base.signedBy(), "history-quorum-unmet"},
		"an editor makes up the number":   {base.signedBy(a, ed), "history-quorum-unmet"},
		"a revoked key does":              {base.signedBy(a, gone), "history-quorum-unmet"},
		"one key signs twice":             {base.signedBy(a, a), "history-malformed"},
		"a stranger signs too":            {base.signedBy(a, b, x), "history-altered"},
		"an editor promotes itself":       {base.keys(listed(ed, maintainer)).signedBy(a, ed), "history-quorum-unmet"},
		"a key adds itself":               {base.keys(added(x, maintainer)).signedBy(a, x), "history-key-unapproved"},
		"a listed key makes itself count": {base.keys(added(bare, maintainer)).signedBy(a, bare), "history-key-unapproved"},
		"a new key does not sign":         {base.keys(added(x, editor)).signedBy(a, b), "history-key-unproven"},
		"a listed key does not sign":      {base.keys(added(bare, maintainer)).signedBy(a, b), "history-key-unproven"},
		"a rule is weakened":              {base.rule(oneMaintainer).signedBy(a), "history-rule-unapproved"},
		"a rule nobody can meet":          {base.rule("3 of role:catalog-maintainer").signedBy(a, b), "history-quorum-unmet"},
		"too few keys are left":           {base.keys(listed(a, maintainer).revoked()).signedBy(a, b), "history-quorum-unmet"},
		"no key's algorithm is left":      {narrowed.signedBy(a, b), "history-quorum-unmet"},
		"a revocation is undone":          {base.keys(listed(gone, maintainer)).signedBy(a, b, gone), "revocation-undone"},
		"a revoked key gets a new id":     {base.keys(added(gone, maintainer).named("new")).signedBy(a, b, gone), "revocation-undone"},
		"one key under two ids":           {base.keys(added(a, maintainer).named("twin")).signedBy(a, b), "duplicate-key"},
		"an id that is a fingerprint":     {base.keys(added(x, editor).named(a.Public().Fingerprint().String())).signedBy(a, b, x), "duplicate-key"},
		"an id goes to another key":       {base.keys(added(x, maintainer).named(a.Public().ID())).signedBy(a, b, x), "key-replaced"},
		"another key's bytes":             {base.keys(swapped).signedBy(a, b, x), "bad-key-entry"},
		"two entries for one key":         {base.keys(listed(ed, editor).revoked(), listed(ed, editor)).signedBy(a, b), "history-malformed"},
		"a public key is repeated":        {base.keys(added(a, maintainer)).signedBy(a, b), "history-malformed"},
		"a threshold of 0":                {base.rule("0 of role:catalog-maintainer").signedBy(a, b), "history-malformed"},
		"a classical algorithm":           {edited("ML-DSA-65", "Ed25519"), "history-malformed"},
		"a null rule":                     {edited(`"`+twoMaintainers+`"`, "null"), "history-malformed"},
		"null rules":                      {edited(`{"key-history":"`+twoMaintainers+`"}`, "null"), "history-malformed"},
		"no rules member":                 {edited(`"rules":{"key-history":"`+twoMaintainers+`"},`, ""), "history-malformed"},
		"a rule in another spelling":      {edited("2 of", "2 of 5 of"), "history-malformed"},
		"a null expiry":                   {edited(`"keys"`, `"expires_at":null,"keys"`), "history-malformed"},
		"an expiry in the year 1":         {edited(`"keys"`, `"expires_at":"0001-01-01T00:00:00Z","keys"`), "history-malformed"},
		"a key that expired then":         {base.keys(expiring).signedBy(a, b), "history-malformed"},
		"an unknown member":               {edited(`"keys"`, `"also":1,"keys"`), "history-malformed"},
		"an unknown member of a key":      {base.keys(listed(ed, editor)).editedAndSignedBy(`"role"`, `"also":1,"role"`, a, b), "history-malformed"},
		"a member in another case":        {edited(`"catalog"`, `"Catalog"`), "history-malformed"},
		"a fractional version":            {edited(`"version":3`, `"version":3.0000000000000001`), "history-malformed"},
		"version 0":                       {edited(`"version":3`, `"version":0`), "history-malformed"},
		"too many keys":                   {edited(`"keys":[`, `"keys":[{}`+strings.Repeat(",{}", 4096)), "history-malformed"},
		"a newer format":                  {edited(`-v1"`, `-v3","more":1`), "newer-format"},
	} {
		t.Run(name, func(t *testing.T) {
			if tc.code != "" {
				wantRefusal(t, tc.next.bytes(), tc.code, 3)
			} else if head := tc.next.history().Head(); head.Version != 3 || head.Digest.String() != tc.next.next.Previous {
				t.Fatalf("the head is %v", head)
			}
			r, err := trust.ParseRecord(tc.next.lines[2])
			if err == nil {
				_, err = base.history().Extend(r)
			}
			wantCode(t, err, tc.code)
		})
	}
}

func TestDamagedHistory(t *testing.T) {
	a := pool()[0]
	l := rotations(key.MLDSA44, 4).lines
	fork := rotations(key.MLDSA44, 1).signedBy(a).lines[1]
	for name, tc := range map[string]struct {
		data []byte
		code string
		line int
	}{
		"altered":              {join(l[0], replace(l[1], "acme", "acmf"), l[2]), "history-altered", 2},
		"altered time":         {join(l[0], replace(l[1], "2026", "2025")), "history-altered", 2},
		"reordered":            {join(l[0], l[2], l[1], l[3]), "history-reordered", 2},
		"repeated":             {join(l[0], l[1], l[1]), "history-reordered", 3},
		"middle removed":       {join(l[0], l[2], l[3]), "history-gap", 2},
		"start removed":        {join(l[1], l[2]), "history-gap", 1},
		"both branches":        {join(l[0], l[1], fork), "history-forked", 3},
		"spliced":              {join(l[0], fork, l[2]), "history-link-broken", 3},
		"cut mid-line":         {join(l[0], nil, l[1][:900]), "history-malformed", 3},
		"two on a line":        {join(slices.Concat(l[0], l[1])), "history-malformed", 1},
		"repeated member":      {join(replace(l[0], `"catalog"`, `"catalog":"other","c\u0061talog"`)), "history-malformed", 1},
		"lone surrogate":       {join(replace(l[0], "acme", `acme\ud800`)), "history-malformed", 1},
		"extra in a signature": {join(replace(l[0], `"value"`, `"also":1,"value"`)), "history-malformed", 1},
		"bad UTF-8":            {join(l[0], replace(l[1], "acme", "acm\xff")), "bad-encoding", 2},
		"blank":                {[]byte("\n \r\n"), "history-empty", 0},
		"nothing":              {nil, "history-empty", 0},
	} {
		t.Run(name, func(t *testing.T) { wantRefusal(t, tc.data, tc.code, tc.line) })
	}
}

func TestLongHistory(t *testing.T) {
	c := rotations(key.MLDSA44, 140)
	if h := c.history(); h.Head().Version != 140 || len(h.Policy().Approvers()) != 1 {
		t.Fatalf("head %v, approvers %d", h.Head(), len(h.Policy().Approvers()))
	}
	for _, i := range []int{126, 127, 128} { // around the end of the first batch
		l := slices.Clone(c.lines)
		l[i], l[i+1] = l[i+1], l[i]
		wantRefusal(t, join(l...), "history-reordered", i+1)
		l = slices.Clone(c.lines)
		l[i] = replace(l[i], "2026", "2025")
		wantRefusal(t, join(l...), "history-altered", i+1)
	}
}

// Only a public key that the state holds by then can show a signature intact.
func TestSignatureBeforeItsPublicKey(t *testing.T) {
	a, bare := pool()[0], pool()[1]
	base := newChain(oneMaintainer).keys(added(a, maintainer), listed(bare, editor)).signedBy(a)
	wantRefusal(t, base.signedBy(a, bare).keys(added(bare, editor)).signedBy(a, bare).bytes(), "history-altered", 2)

	r := base.signedBy(a).last()
	wantCode(t, r.Sign(t.Context(), bare), "")
	_, err := base.history().Extend(r)
	wantCode(t, err, "history-altered")
}

func TestPin(t *testing.T) {
	one := rotations(key.MLDSA44, 1)
	short, full, fork := one.history(), rotations(key.MLDSA44, 2).history(), one.signedBy(pool()[0]).history()
	other := newChain(oneMaintainer).keys(added(pool()[1], maintainer)).signedBy(pool()[1]).history()
	pin, never := short.Pin(), trust.Checkpoint{}
	wantCode(t, full.CheckPin(pin, never), "")
	wantCode(t, full.CheckPin(pin, short.Head()), "")
	wantCode(t, short.CheckPin(pin, full.Head()), "history-rollback")
	wantCode(t, fork.CheckPin(pin, full.Head()), "history-forked")
	wantCode(t, other.CheckPin(pin, never), "pin-mismatch")
	// A recent pin needs no memory to refuse an earlier state or a fork.
	wantCode(t, full.CheckPin(full.Head().Digest, never), "")
	wantCode(t, short.CheckPin(full.Head().Digest, never), "pin-mismatch")
	wantCode(t, fork.CheckPin(full.Head().Digest, never), "pin-mismatch")
	wantCode(t, full.CheckPin(trust.Digest{}, never), "pin-mismatch")
	wantCode(t, new(trust.History).CheckPin(trust.Digest{}, never), "pin-mismatch")
}

func TestExpiryLocksNobodyOut(t *testing.T) {
	a := pool()[0]
	c, e := newChain(oneMaintainer), added(a, maintainer)
	c.next.ExpiresAt, e.ExpiresAt = "2026-12-21T09:30:00Z", "2026-12-21T09:30:00Z"
	h := c.keys(e).signedBy(a).history()
	at, term := h.Expiry()
	if term != 24*time.Hour {
		t.Fatalf("the term is %v", term)
	}
	wantCode(t, h.CheckFresh(at.Add(-time.Second)), "")
	wantCode(t, h.CheckFresh(at), "history-expired")
	wantCode(t, h.CheckFresh(time.Time{}), "history-expired")

	late := at.AddDate(1, 0, 0)
	r := must(h.Propose(h.Policy(), late.Add(term), late))
	wantCode(t, r.Sign(t.Context(), a), "")
	if changes := must(h.Review(r)).Changes; len(changes) != 1 || changes[0].Kind != trust.ExpiryChanged {
		t.Fatalf("the review shows %v", changes)
	}
	wantCode(t, must(h.Extend(r)).CheckFresh(late), "")
	wantCode(t, h.CheckFresh(late), "history-expired")
}

func TestEncodingsMakeNoDifference(t *testing.T) {
	c := rotations(key.MLDSA44, 3)
	crlf := strings.ReplaceAll(string(c.bytes()), "\n", "\r\n")
	wide := func(order binary.AppendByteOrder, s string) (out []byte) {
		for _, u := range utf16.Encode([]rune(s)) {
			out = order.AppendUint16(out, u)
		}
		return out
	}
	for name, data := range map[string][]byte{
		"CRLF":               []byte(crlf),
		"BOM":                []byte("\ufeff" + crlf),
		"UTF-16LE":           wide(binary.LittleEndian, "\ufeff"+crlf),
		"UTF-16BE":           wide(binary.BigEndian, "\ufeff"+crlf),
		"UTF-16LE, unmarked": wide(binary.LittleEndian, crlf),
		"blank lines":        []byte("\n" + strings.ReplaceAll(crlf, "\n", "\n\t\n")),
		"no last line end":   bytes.TrimSpace(c.bytes()),
		"spaces and escapes": replace(c.bytes(), `"catalog":"acme"`, ` "catalog" : "\u0061cme" `),
	} {
		if h, err := trust.ParseHistory(data); err != nil || h.Head() != c.history().Head() {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// FuzzParseHistory checks that whatever starts at the pin ends at a record that
// its keys signed.
func FuzzParseHistory(f *testing.F) {
	c := rotations(key.MLDSA44, 2)
	genuine := c.history()
	for _, seed := range [][]byte{c.bytes(), c.lines[0], c.lines[1], []byte(`{"record":{"format":"keyturn-history-v3"}}`), []byte("\xff\xfe{\x00")} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		h, err := trust.ParseHistory(data)
		if err != nil {
			if e := fault.All(err)[0]; h != nil || e.Kind != fault.Verification {
				t.Fatalf("refused with kind %d: %v", e.Kind, err)
			}
		} else if h.Pin() == genuine.Pin() && !genuine.Contains(h.Head()) {
			t.Fatalf("accepted a forged record %v", h.Head())
		}
	})
}

// BenchmarkParseHistory verifies ML-DSA-65 rotations. The time for each record
// is the same at every length if the cost is linear.
func BenchmarkParseHistory(b *testing.B) {
	c := rotations(key.MLDSA65, 4000)
	for _, n := range []int{250, 1000, 4000} {
		data := join(c.lines[:n]...)
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				must(trust.ParseHistory(data))
			}
			b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*n), "µs/record")
		})
	}
}
