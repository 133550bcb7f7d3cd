package main

import (
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/key"
)

func init() { suites["identity"] = successions }

func successions(b *bench) {
	const others = 64
	now := time.Now()
	subject, keys, txts := succession("alice", 4, now)
	var foreign []string
	for i := range others {
		_, _, hop := succession(fmt.Sprint("user", i), 1, now)
		foreign = append(foreign, hop...)
	}
	_, _, offPath := succession("alice", 4, now)

	var records [][]byte
	for _, txt := range txts {
		records = append(records, must(base64.StdEncoding.DecodeString(txt[strings.LastIndexByte(txt, ';')+1:])))
	}
	eightChecks := func() {
		for i, record := range records {
			body, sigs := record[:len(record)-128], record[len(record)-128:]
			if !ed25519.Verify(keys[i], body, sigs[:64]) || !ed25519.Verify(keys[i+1], body, sigs[64:]) {
				panic("a rotation's signature does not verify")
			}
		}
	}
	walk := func(txts []string) func() {
		return func() {
			pin := must(key.NewPublicKey(key.Ed25519, keys[0]))
			if r := must(identity.Walk(subject, pin, txts, identity.WalkOptions{Now: now})); len(r.Path) != 4 || r.Err() != nil {
				panic("the walk did not take four hops")
			}
		}
	}

	// Short turns in rotation, so that a busy machine slows each alike.
	const batch = 10
	work := []func(){eightChecks, walk(txts), walk(slices.Concat(txts, txts, offPath)), walk(slices.Concat(txts, foreign))}
	best := slices.Repeat([]time.Duration{time.Hour}, len(work))
	for range b.scaled(200) {
		for i, once := range work {
			best[i] = min(best[i], fastest(1, func() {
				for range batch {
					once()
				}
			})/batch)
		}
	}
	checks := best[0].Seconds()
	ratio := best[1].Seconds() / checks
	b.target(ratio <= 1.2, "walk four hops, parsing every key: %d µs = %.2f times its eight checks (target 1.2)", best[1].Microseconds(), ratio)
	b.info("with each record twice, and four hops off the path: %.2f times", best[2].Seconds()/checks)
	each := (best[3] - best[1]).Seconds() / others / (checks / 8)
	b.target(each < 0.25, "pass over %d records of other subjects: each costs %.3f of one check (target: no check, taken as under 0.25)", others, each)
}

// succession returns a user's keys, oldest first, and the rotations between them.
func succession(user string, hops int, now time.Time) (subject identity.Subject, keys [][]byte, txts []string) {
	subject = must(identity.ParseSubject(identity.User, user+"@example.com"))
	old := must(key.Generate(key.Ed25519))
	keys = append(keys, old.Public().Bytes())
	for seq := range uint64(hops) {
		next := must(key.Generate(key.Ed25519))
		r := identity.Rotation{Subject: subject, Seq: seq, Time: now, Expires: now.AddDate(1, 0, 0)}
		txts = append(txts, must(identity.SignRotation(context.Background(), r, old, next, now)))
		keys, old = append(keys, next.Public().Bytes()), next
	}
	return subject, keys, txts
}
