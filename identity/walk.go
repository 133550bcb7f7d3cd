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

// forkSize is how many hops from one key it takes to show a fork.
const forkSize = 2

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
	err := errors.Join(
		subject.check(),
		checkAlgorithm(pin),
		checkTime("the clock", opts.Now),
		opts.Memory.checkSubject(subject),
	)
	if err != nil {
		return Result{}, err
	}
	if opts.MaxHops < 0 {
		return Result{}, fault.New(fault.Usage, "bad-max-hops",
			"the limit on hops is %d, and must be at least 1", opts.MaxHops)
	}
	return gather(subject, txts, opts.Now).walk(subject, pin, opts)
}

// A walker is the state of one walk.
type walker struct {
	*evidence
	memory  *Memory // a copy, which learns as the walk goes
	visited map[rawKey]bool
	result  Result
}

func newWalker(e *evidence, subject Subject, remembered *Memory) *walker {
	return &walker{evidence: e, memory: remembered.clone(subject), visited: map[rawKey]bool{}}
}

func (e *evidence) walk(subject Subject, pin *key.PublicKey, opts WalkOptions) (Result, error) {
	start := rawOf(pin)
	e.keys[start] = pin // it need not be parsed again
	w := newWalker(e, subject, opts.Memory)
	if head, ok := w.follow(start, cmp.Or(opts.MaxHops, DefaultMaxHops)); ok {
		w.succeed(head)
	}
	w.warnOfEarlierKeys(start)
	if w.memory.size() > maxRemembered {
		return Result{}, fault.New(fault.Verification, "memory-full",
			"%s has over %d hops and revocations to remember", subject, maxRemembered).
			WithHint("confirm the current key with its owner, pin it, and discard the memory")
	}
	result := w.result
	result.Skipped = e.skipped()
	result.Foreign = len(e.foreign)
	result.Memory = w.memory
	result.Learned = !w.memory.equal(opts.Memory)
	return result, nil
}

// follow returns the key at the end of the chain, or records why there is none.
// The order of its rules decides which outcome a chain with several faults gets.
func (w *walker) follow(at rawKey, maxHops int) (head rawKey, ok bool) {
	w.visited[at] = true
	if revocation, revoked := w.revocationOf(at); revoked {
		w.fail(Revoked, "the pinned key %s", revocation)
		return rawKey{}, false
	}
	newHops := 0 // those that no earlier walk has followed
	for {
		wanted := forkSize
		if newHops == maxHops && len(w.memory.hops[at]) == 0 {
			wanted = 1 // any hop is one too many, so a second need not be checked
		}
		hops, published := w.hopsFrom(at, wanted)
		if len(hops) == 0 {
			return at, true
		}
		if !slices.ContainsFunc(hops, func(h seenHop) bool { return h.followed }) {
			newHops++
		}
		if newHops > maxHops {
			w.fail(TooManyHops, "the chain goes on past %x, and the limit on hops is %d", at, maxHops)
			w.result.Hint = "raise the limit on hops if you expect a chain this long, " +
				"or ask the owner for their current key and pin it"
			return rawKey{}, false
		}
		if len(hops) > 1 {
			w.fail(Fork, "%s", describeFork(hops))
			return rawKey{}, false
		}
		if !w.takeHop(hops[0].link, published) {
			return rawKey{}, false
		}
		at = hops[0].next
	}
}

// takeHop adds a hop to the path, and reports whether the walk may go on from its new key.
func (w *walker) takeHop(hop link, published bool) bool {
	if path := w.result.Path; len(path) > 0 {
		previous := path[len(path)-1].Seq
		if hop.seq <= previous {
			w.fail(SeqRegression, "the hop from %x has sequence number %d, which is not above the %d of the hop before",
				hop.old, hop.seq, previous)
			return false
		}
	}
	rotation := hop.rotation(w.memory.subject, w.checker)
	w.result.Path = append(w.result.Path, Hop{Rotation: rotation, Remembered: !published})
	if !published {
		w.warn("hop-missing", "ask the owner to republish or renew it",
			"the rotation from %x to %x is expired or no longer published, and was followed from memory",
			hop.old, hop.next)
	}
	if revocation, revoked := w.revocationOf(hop.next); revoked {
		w.fail(Revoked, "the successor %s", revocation)
		return false
	}
	if w.visited[hop.next] {
		w.fail(Cycle, "the hop from %x leads back to %x", hop.old, hop.next)
		return false
	}
	w.visited[hop.next] = true
	return true
}

// hopsFrom returns the hops that leave k, published or remembered, and remembers them.
// It stops checking signatures once it has found as many as are wanted.
func (w *walker) hopsFrom(k rawKey, wanted int) (hops []seenHop, published bool) {
	if len(w.memory.hops[k]) > 1 {
		return w.memory.hops[k], false // nothing undoes a fork
	}
	links := w.verifiedLinks(w.liveRotations[k], wanted)
	for _, l := range links {
		w.memory.learn(l)
	}
	return w.memory.hops[k], len(links) > 0
}

// revocationOf returns k's revocation, published or remembered, and remembers it.
func (w *walker) revocationOf(k rawKey) (revokedKey, bool) {
	if remembered, found := w.memory.revoked[k]; found {
		return remembered, true
	}
	published, found := w.verifiedRevocation(k)
	if found {
		w.memory.revoked[k] = published
	}
	return published, found
}

// succeed makes head the result, and marks the hops that led to it as followed.
func (w *walker) succeed(head rawKey) {
	w.result.Key = w.key(head)
	w.result.Outcome = Current
	if len(w.result.Path) > 0 {
		w.result.Outcome = Rotated
	}
	for _, hop := range w.result.Path {
		w.memory.hops[rawOf(hop.Old)][0].followed = true
	}
	for _, l := range w.verifiedLinks(w.expiredRotations[head], 1) {
		w.warn("expired-hop", "ask the owner which key is current, and to renew the rotation",
			"%x may be retired: its rotation to %x expired at %s", head, l.next, formatTime(l.expires))
	}
	w.warnOfIgnored(head)
}

// warnOfEarlierKeys warns of trouble with the remembered keys that led to the pin.
func (w *walker) warnOfEarlierKeys(pin rawKey) {
	const hint = "if you pinned this key by following that one, confirm it with its owner"
	predecessors := w.memory.predecessors()
	queue := slices.Clone(predecessors[pin])
	for len(queue) > 0 {
		k := queue[0]
		queue = queue[1:]
		if w.visited[k] {
			continue
		}
		w.visited[k] = true
		queue = append(queue, predecessors[k]...)
		if revocation, revoked := w.revocationOf(k); revoked {
			w.warn("earlier-key-revoked", hint, "the earlier key %s", revocation)
		}
		if hops, _ := w.hopsFrom(k, forkSize); len(hops) > 1 {
			w.warn("earlier-key-forked", hint, "the earlier key %s", describeFork(hops))
		}
	}
}

func (w *walker) fail(outcome Outcome, format string, args ...any) {
	w.result.Outcome = outcome
	w.result.Reason = fmt.Sprintf(format, args...)
	w.result.Hint = "ask the owner for their current key by another channel, and pin it"
}

func (w *walker) warn(code, hint, format string, args ...any) {
	warning := fault.New(fault.Verification, code, format, args...).WithHint("%s", hint)
	w.result.Warnings = append(w.result.Warnings, warning)
}

func describeFork(hops []seenHop) string {
	return fmt.Sprintf("%x was rotated both to %x and to %x, so someone else may hold it",
		hops[0].old, hops[0].next, hops[1].next)
}
