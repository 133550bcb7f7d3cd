package ledger

import (
	"context"
	"crypto/sha3"
	"encoding/hex"
	"sync"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/parallel"
	"github.com/keyturn/keyturn/key"
)

// An oversizeEntry is the position of an entry that came out over the size limit.
type oversizeEntry int

func (oversizeEntry) Error() string { return eventTooLarge().Error() }
func (oversizeEntry) Unwrap() error { return eventTooLarge() }

// linkAndSign links the entries on to tip, which it advances, signs them, and returns their
// lines. Only the linking is done in order, as no signature is part of a digest.
func (k *writerKey) linkAndSign(
	ctx context.Context, tip *writerTip, label string, entries []Entry, now time.Time,
) ([][]byte, []Receipt, error) {
	links := linker{tip: tip, label: label, scheme: k.scheme, now: now, entries: entries}
	lines := make([][]byte, len(entries))
	receipts := make([]Receipt, len(entries))
	signing, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	// Each worker links the next entry and then signs it, so none waits for the rest.
	parallel.EachOn(k.workers, len(entries), func(int) {
		if signing.Err() != nil {
			return
		}
		i, digest, err := links.linkNext()
		if err != nil {
			fail(err)
			return
		}
		e := &entries[i]
		receipts[i] = Receipt{Sequence: e.Sequence, EventID: e.EventID, Digest: digest}
		if err := k.sign(signing, e, receipts[i].Digest[:]); err != nil {
			fail(err)
			return
		}
		likelySize := 960 + len(e.Payload) + 3*len(k.mlHex)
		lines[i] = e.AppendJSON(make([]byte, 0, likelySize))
	})
	if err := context.Cause(signing); err != nil {
		return nil, nil, fault.From(err, fault.Signing, "sign-failed")
	}
	for i, line := range lines {
		if len(line) > maxEntrySize {
			return nil, nil, oversizeEntry(i)
		}
	}
	return lines, receipts, nil
}

// A linker gives entries their places in a chain, in order, for any number of goroutines.
type linker struct {
	label  string
	scheme string
	now    time.Time

	mu      sync.Mutex
	tip     *writerTip
	entries []Entry
	linked  int    // how many of them have been taken
	signed  []byte // a buffer that is used again for each
}

// linkNext links one more entry, and returns its index and its digest.
func (l *linker) linkNext() (int, Digest, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	i := l.linked
	l.linked++
	e := &l.entries[i]
	e.SignerKeyID = l.label
	e.KeyScheme = l.scheme
	l.tip.place(e, l.now)
	var err error
	l.signed, err = e.appendSigned(l.signed[:0])
	if err != nil {
		return i, Digest{}, fault.From(err, fault.Signing, "bad-entry").WithKind(fault.Signing)
	}
	*l.tip = writerTip{entry: e, digest: sha3.Sum256(l.signed)}
	return i, l.tip.digest, nil
}

// sign fills in the signatures of e, whose digest is given.
func (k *writerKey) sign(ctx context.Context, e *Entry, digest []byte) error {
	sig, err := signAndCheck(ctx, k.ed, digest)
	if err != nil {
		return err
	}
	e.Signature = entryBase64.EncodeToString(sig)
	if k.ml == nil {
		return nil
	}
	signed, err := e.appendSigned(make([]byte, 0, 1024))
	if err != nil {
		return err
	}
	sig, err = signAndCheck(ctx, k.ml, signed)
	if err != nil {
		return err
	}
	e.MLDSA65Sig = new(hex.EncodeToString(sig))
	e.MLDSA65Pub = &k.mlHex
	return nil
}

// signAndCheck signs a message. It verifies a signature that was made outside this
// process, as one bad entry would spoil the chain for good.
func signAndCheck(ctx context.Context, s key.Signer, message []byte) ([]byte, error) {
	sig, err := s.Sign(ctx, message)
	if err != nil {
		return nil, err
	}
	if !isLocalSigner(s) && !s.Public().Verify(message, sig) {
		return nil, fault.New(fault.Signing, "sign-failed",
			"the signer of %s gave a signature that does not verify", s.Public().ID()).
			WithHint("check that its backend still holds that key")
	}
	return sig, nil
}
