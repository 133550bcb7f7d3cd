package identity

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// DefaultMaxHops is the number of hops that a walk takes unless told otherwise.
const DefaultMaxHops = 4

// WalkOptions are the settings of [Walk].
type WalkOptions struct {
	// MaxHops limits the hops that no earlier successful walk in Memory has followed.
	// 0 means [DefaultMaxHops].
	MaxHops int
	Now     time.Time // required
	Memory  *Memory   // of earlier walks for this subject, or nil; it is not changed
}

// Walk follows the subject's rotations from the pinned key. txts are all the
// values at [Subject.RotationNames]; their order and repeats do not matter, and no
// value is an error. The error is for bad arguments only: whether a key was found
// is in the result, and [Result.Err] says why not.
func Walk(subject Subject, pin *key.PublicKey, txts []string, opts WalkOptions) (Result, error) {
	if err := errors.Join(subject.check(), checkAlgorithm(pin), checkTime("the clock", opts.Now), opts.Memory.checkSubject(subject)); err != nil {
		return Result{}, err
	}
	if opts.MaxHops < 0 {
		return Result{}, fault.New(fault.Usage, "bad-max-hops", "the limit on hops is %d, and must be at least 1", opts.MaxHops)
	}
	return gather(subject, txts, opts.Now).walk(subject, pin, opts)
}

type walker struct {
	*evidence
	memory  *Memory // a copy, which learns as the walk goes
	visited map[rawKey]bool
	result  Result
}

func (e *evidence) walk(subject Subject, pin *key.PublicKey, opts WalkOptions) (Result, error) {
	start := rawOf(pin)
	e.keys[start] = pin
	w := &walker{evidence: e, memory: opts.Memory.clone(subject), visited: map[rawKey]bool{}}
	if head, ok := w.follow(start, cmp.Or(opts.MaxHops, DefaultMaxHops)); ok {
		w.arrive(head)
	}
	w.lookBack(start)
	if w.memory.size() > maxRemembered {
		return Result{}, fault.New(fault.Verification, "memory-full", "%s has over %d hops and revocations to remember", subject, maxRemembered).
			WithHint("confirm the current key with its owner, pin it, and discard the memory")
	}
	r := w.result
	r.Skipped, r.Foreign = e.skipped(), len(e.foreign)
	r.Memory, r.Learned = w.memory, !w.memory.equal(opts.Memory)
	return r, nil
}

// follow returns the key at the end of the chain, or records why there is none.
// The order of its rules decides which outcome a chain with several faults gets.
func (w *walker) follow(at rawKey, maxHops int) (head rawKey, ok bool) {
	w.visited[at] = true
	if b, revoked := w.revoked(at); revoked {
		return w.fail(Revoked, "the pinned key %s", b)
	}
	for spent := 0; ; {
		wanted := 2
		if spent == maxHops && len(w.memory.hops[at]) == 0 {
			wanted = 1 // any hop is one too many
		}
		hops, published := w.leaving(at, wanted)
		if len(hops) == 0 {
			return at, true
		}
		if !slices.ContainsFunc(hops, func(h seenHop) bool { return h.followed }) {
			if spent++; spent > maxHops {
				w.fail(TooManyHops, "the chain goes on past %x, and the limit on hops is %d", at, maxHops)
				w.result.Hint = "raise the limit on hops if you expect a chain this long, or ask the owner for their current key and pin it"
				return rawKey{}, false
			}
		}
		hop, path := hops[0], w.result.Path
		if len(hops) > 1 {
			return w.fail(Fork, "%s", forked(hops))
		}
		if n := len(path); n > 0 && hop.seq <= path[n-1].Seq {
			return w.fail(SeqRegression, "the hop from %x has sequence number %d, which is not above the %d of the hop before", at, hop.seq, path[n-1].Seq)
		}
		w.take(hop.link, published)
		if b, revoked := w.revoked(hop.next); revoked {
			return w.fail(Revoked, "the successor %s", b)
		}
		if w.visited[hop.next] {
			return w.fail(Cycle, "the hop from %x leads back to %x", at, hop.next)
		}
		at, w.visited[hop.next] = hop.next, true
	}
}

// leaving returns the hops from k, published or remembered, and remembers them.
func (w *walker) leaving(k rawKey, wanted int) (hops []seenHop, published bool) {
	if len(w.memory.hops[k]) > 1 {
		return w.memory.hops[k], false // nothing undoes a fork
	}
	links := w.links(w.live[k], wanted)
	for _, l := range links {
		w.memory.learn(l)
	}
	return w.memory.hops[k], len(links) > 0
}

// revoked returns k's revocation, published or remembered, and remembers it.
func (w *walker) revoked(k rawKey) (ban, bool) {
	b, found := w.memory.bans[k]
	if !found {
		if b, found = w.ban(k); found {
			w.memory.bans[k] = b
		}
	}
	return b, found
}

func (w *walker) take(l link, published bool) {
	r := Rotation{w.memory.subject, w.key(l.old), w.key(l.next), l.seq, l.time, l.expires}
	w.result.Path = append(w.result.Path, Hop{r, !published})
	if !published {
		w.warn("hop-missing", "ask the owner to republish or renew it",
			"the rotation from %x to %x is expired or no longer published, and was followed from memory", l.old, l.next)
	}
}

func (w *walker) arrive(head rawKey) {
	w.result.Outcome, w.result.Key = Current, w.key(head)
	for _, hop := range w.result.Path {
		w.result.Outcome = Rotated
		w.memory.hops[rawOf(hop.Old)][0].followed = true
	}
	for _, l := range w.links(w.lapsed[head], 1) {
		w.warn("expired-hop", "ask the owner which key is current, and to renew the rotation",
			"%x may be retired: its rotation to %x expired at %s", head, l.next, stamp(l.expires))
	}
	w.warnOfDoubts(head)
}

// lookBack warns of trouble with the remembered keys that led to the pin.
func (w *walker) lookBack(pin rawKey) {
	const hint = "if you pinned this key by following that one, confirm it with its owner"
	before := w.memory.predecessors()
	for queue := slices.Clone(before[pin]); len(queue) > 0; queue = queue[1:] {
		k := queue[0]
		if w.visited[k] {
			continue
		}
		w.visited[k] = true
		queue = append(queue, before[k]...)
		if b, revoked := w.revoked(k); revoked {
			w.warn("earlier-key-revoked", hint, "the earlier key %s", b)
		}
		if hops, _ := w.leaving(k, 2); len(hops) > 1 {
			w.warn("earlier-key-forked", hint, "the earlier key %s", forked(hops))
		}
	}
}

func (w *walker) fail(outcome Outcome, format string, args ...any) (rawKey, bool) {
	w.result.Outcome, w.result.Reason = outcome, fmt.Sprintf(format, args...)
	w.result.Hint = "ask the owner for their current key by another channel, and pin it"
	return rawKey{}, false
}

func (w *walker) warn(code, hint, format string, args ...any) {
	w.result.Warnings = append(w.result.Warnings, fault.New(fault.Verification, code, format, args...).WithHint("%s", hint))
}

func (b ban) String() string {
	return fmt.Sprintf("%x is revoked (%s, dated %s)", b.key, b.reason, stamp(b.time))
}

func forked(hops []seenHop) string {
	return fmt.Sprintf("%x was rotated both to %x and to %x, so someone else may hold it", hops[0].old, hops[0].next, hops[1].next)
}
