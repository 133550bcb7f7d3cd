package ledger_test

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/internal/ledgertest"
)

func (c *fileCase) last() *ledger.Entry {
	c.t.Helper()
	entries := ledgertest.Entries(c.t, c)
	if len(entries) == 0 {
		return nil
	}
	return entries[len(entries)-1]
}

// forge adds an entry as a program that follows no rules would.
func (c *fileCase) forge(signer key.Signer, label, eventType, payload string, now time.Time) {
	c.t.Helper()
	line, _, err := ledger.WriteAs(signer, c.last(), ledger.Event{Type: eventType, Actor: "other", Payload: []byte(payload)}, "id", label, now)
	if err == nil {
		err = c.Extend(c.t.Context(), func([]byte) ([][]byte, error) { return [][]byte{line}, nil })
	}
	if err != nil {
		c.t.Fatal(err)
	}
}

type writerLabelled struct {
	key.Signer
	label string
}

func (s writerLabelled) LedgerKeyID() string { return s.label }

func writerPair(t *testing.T, ed, ml key.Signer) key.Signer {
	t.Helper()
	pair, err := key.PairSigner(ed, ml)
	if err != nil {
		t.Fatal(err)
	}
	return pair
}

func TestWriterDefaults(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 0)
	start := time.Now().Truncate(time.Millisecond)
	if _, err := c.writer(c.a).Append(t.Context(), ledger.Event{Type: "t", Actor: "a"}); err != nil {
		t.Fatal(err)
	}
	e := ledgertest.Intact(t, c, nil, c.a)[0]
	uuid := regexp.MustCompile(`^[0-9a-f]{8}-[0-9a-f]{4}-7[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$`)
	from, err := time.Parse(time.RFC3339, e.ValidFrom)
	if !uuid.MatchString(e.EventID) || !uuid.MatchString(e.EpisodeID) || e.EventID == e.EpisodeID || string(e.Payload) != "{}" ||
		err != nil || from.Before(start) || !strings.HasSuffix(e.ValidFrom, "+00:00") || e.Time().Before(start) || e.Time().After(time.Now()) ||
		e.SignerKeyID != c.a.Public().ID() || e.SigFormatVersion != 1 || e.CorrelationID != nil {
		t.Errorf("the entry is %s", e.AppendJSON(nil))
	}
}

func TestWriterLabels(t *testing.T) {
	pair := ledgertest.Key(t, key.Hybrid, "a")
	ed, ml := key.SignerHalves(pair)
	for _, signer := range []key.Signer{writerLabelled{ed, "vault:1"}, writerPair(t, writerLabelled{ed, "vault:1"}, ml)} {
		c := newFileCase(t, key.Ed25519, 0)
		if ledgertest.Append(t, c.writer(signer), 1); c.last().SignerKeyID != "vault:1" {
			t.Errorf("a new chain has the label %q", c.last().SignerKeyID)
		}
		c = newFileCase(t, key.Ed25519, 0)
		c.forge(signer, "imported", "session.start", "{}", time.Now())
		if ledgertest.Append(t, c.writer(signer), 1); c.last().SignerKeyID != "imported" {
			t.Errorf("the label changed to %q", c.last().SignerKeyID)
		}
	}
}

func TestWriterResumesTheClock(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 0)
	c.forge(c.a, "a", "early", "{}", time.Now().Add(time.Hour))
	ahead := c.last().SystemTime
	if ledgertest.Append(t, c.writer(c.a), 3); c.last().SystemTime != ahead+3 {
		t.Errorf("the clock went from %d to %d", ahead, c.last().SystemTime)
	}
	end := c.last()
	end.SystemTime = math.MaxUint64
	line, _, err := ledger.WriteAs(c.a, end, ledgertest.Events(1)[0], "id", "a", time.Now())
	if err != nil || !strings.Contains(string(line), fmt.Sprint(end.SystemTime)) {
		t.Errorf("after the clock's last value came %s, %v", line, err)
	}
}

func TestWriterKeepsFormat2(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 1)
	events := ledgertest.Events(2)
	events[0].Principal = &ledger.Principal{KeyID: "ck-1", Claims: []byte(`{"sub":"dropped"}`)}
	if _, err := c.writer(c.a).Append(t.Context(), events...); err != nil {
		t.Fatal(err)
	}
	entries := ledgertest.Intact(t, c, ledgertest.Append(t, c.writer(c.a), 1), c.a)
	if e := entries[1]; *e.PrincipalBinding != "e30" || e.PrincipalCommitment != nil || entries[3].SigFormatVersion != 2 {
		t.Errorf("the chain is %s", c.read())
	}
}

func TestWriterRefusesOtherKeys(t *testing.T) {
	c := newFileCase(t, key.Hybrid, 1)
	ed, ml := key.SignerHalves(c.a)
	_, otherML := key.SignerHalves(c.key("b"))
	for _, signer := range []key.Signer{c.key("b"), ed, writerPair(t, ed, otherML), writerLabelled{c.key("b"), c.a.Public().ID()}} {
		if e := c.refusesAppend("wrong-key", c.writer(signer)); e.Kind != fault.Signing || e.Hint == "" {
			t.Errorf("the error is %#v", e)
		}
	}
	for _, signer := range []key.Signer{nil, ml} {
		if _, err := ledger.NewWriter(c, signer, ledger.WriterOptions{}); ledgertest.Code(err) != "unsupported-key" {
			t.Errorf("NewWriter gave %v", err)
		}
	}
}

// A writerImpostor signs with another key than it shows.
type writerImpostor struct {
	key.Signer
	public *key.PublicKey
}

func (s writerImpostor) Public() *key.PublicKey { return s.public }

func TestWriterChecksRemoteSignatures(t *testing.T) {
	c := newFileCase(t, key.Hybrid, 1)
	ed, ml := key.SignerHalves(c.a)
	otherEd, otherML := key.SignerHalves(c.key("b"))
	c.refusesAppend("sign-failed", c.writer(writerPair(t, writerImpostor{otherEd, ed.Public()}, ml)))
	c.refusesAppend("sign-failed", c.writer(writerPair(t, ed, writerImpostor{otherML, ml.Public()})))
}

func TestWriterCallsARemoteSigner16AtOnce(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 0)
	var active atomic.Int64
	full := make(chan struct{})
	release := sync.OnceFunc(func() { close(full) })
	ledgertest.Append(t, c.writer(ledgertest.Signer{Signer: c.a, Before: func(context.Context) error {
		defer active.Add(-1)
		switch n := active.Add(1); {
		case n > 16:
			return errors.New("too many calls at once")
		case n == 16:
			time.AfterFunc(10*time.Millisecond, release)
		}
		select {
		case <-full:
			return nil
		case <-time.After(30 * time.Second):
			return errors.New("too few calls at once")
		}
	}}), 64)
}

func TestWriterSizeLimitIsExact(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 0)
	w := c.writer(c.a)
	add := func(padding int) ([]ledger.Receipt, error) {
		return w.Append(t.Context(), ledger.Event{Type: "t", Actor: "a", ValidFrom: "now", Payload: fmt.Appendf(nil, `{"p":"%s"}`, strings.Repeat("x", padding))})
	}
	if _, err := add(0); err != nil {
		t.Fatal(err)
	}
	room := ledger.MaxWrittenSize - len(strings.TrimSpace(c.read()))
	c.refuses("too-large", func() ([]ledger.Receipt, error) { return add(room + 1) })
	if _, err := add(room); err != nil {
		t.Fatal(err)
	}
	ledgertest.Intact(t, c, ledgertest.Append(t, w, 1), c.a)
}

func TestWriterWritesOnlyWhatItCanRead(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 1)
	refused := 0
	for depth := 250; depth < 262; depth++ {
		payload := strings.Repeat(`{"a":`, depth) + "1" + strings.Repeat("}", depth)
		if _, err := c.writer(c.a).Append(t.Context(), ledger.Event{Type: "t", Actor: "a", Payload: []byte(payload)}); err != nil {
			refused++
		}
	}
	if got := len(ledgertest.Intact(t, c, nil, c.a)); refused == 0 || got == 1 {
		t.Errorf("%d depths were refused and %d written", refused, got-1)
	}
}

func TestWriterFailsOneCallAlone(t *testing.T) {
	c := newFileCase(t, key.Ed25519, 0)
	held, resume := make(chan struct{}), make(chan struct{})
	leaving, leave := context.WithCancel(t.Context())
	defer leave()
	left := make(chan struct{})
	var signed atomic.Int64
	w := c.writer(ledgertest.Signer{Signer: c.a, Before: func(context.Context) error {
		switch signed.Add(1) {
		case 1:
			close(held)
			<-resume
		case 2:
			leave()
			<-left
		}
		return nil
	}})
	large := ledgertest.Events(2)
	large[1].Actor = strings.Repeat("\n", ledger.MaxWrittenSize/2)

	var wg sync.WaitGroup
	var mu sync.Mutex
	var acknowledged []ledger.Receipt
	call := func(ctx context.Context, code string, events []ledger.Event) {
		receipts, err := w.Append(ctx, events...)
		if ledgertest.Code(err) != code || code == "too-large" && fault.All(err)[0].Line != 2 {
			t.Errorf("Append gave %v, want the code %q", err, code)
		}
		mu.Lock()
		defer mu.Unlock()
		acknowledged = append(acknowledged, receipts...)
	}
	wg.Go(func() { call(t.Context(), "", ledgertest.Events(1)) })
	<-held
	wg.Go(func() { call(leaving, "interrupted", ledgertest.Events(3)); close(left) })
	wg.Go(func() { call(t.Context(), "too-large", large) })
	for range 4 {
		wg.Go(func() { call(t.Context(), "", ledgertest.Events(2)) })
	}
	time.Sleep(50 * time.Millisecond)
	close(resume)
	wg.Wait()
	if got := len(ledgertest.Intact(t, c, acknowledged, c.a)); got != 9 || len(acknowledged) != 9 {
		t.Errorf("the chain has %d entries, and %d were acknowledged; want 9", got, len(acknowledged))
	}
}

func writerEdHex(s key.Signer) string {
	ed, _ := s.Public().Halves()
	return hex.EncodeToString(ed.Bytes())
}
