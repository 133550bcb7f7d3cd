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

// successions walks the rotations of a DNS identity, alone and among records that do not
// matter. Its yardstick is the signature checks that the walk cannot avoid.
func successions(b *bench) {
	others := b.scaled(64)
	hops := b.scaled(4)
	now := time.Now()
	alice := newSuccession("alice", hops, now)
	offPath := newSuccession("alice", hops, now).values
	var foreign []string
	for i := range others {
		foreign = append(foreign, newSuccession(fmt.Sprint("user", i), 1, now).values...)
	}

	best := fastestInTurns(200,
		alice.signatureChecks(),
		alice.walk(alice.values, now),
		alice.walk(slices.Concat(alice.values, alice.values, offPath), now),
		alice.walk(slices.Concat(alice.values, foreign), now),
	)
	checks := best[0]
	alone := best[1]
	withRepeats := best[2]
	withForeign := best[3]

	cost := ratio(alone, checks)
	b.target(cost <= 1.2,
		"walk %d hops, parsing every key: %d µs = %.2f times their signature checks (target 1.2)",
		hops, alone.Microseconds(), cost)
	b.info("with each record twice, and as many hops off the path: %.2f times", ratio(withRepeats, checks))
	checksPerRecord := float64(2*hops) * ratio(withForeign-alone, checks) / float64(others)
	b.target(checksPerRecord < 0.25,
		"pass over %d records of other subjects: each costs %.3f of one check (target: no check, taken as under 0.25)",
		others, checksPerRecord)
}

// fastestInTurns returns each job's best time. The jobs take short turns, so that a busy
// machine slows each alike.
func fastestInTurns(turns int, jobs ...func()) []time.Duration {
	const callsPerTurn = 10
	best := slices.Repeat([]time.Duration{time.Hour}, len(jobs))
	for range turns {
		for i, job := range jobs {
			took := fastest(1, func() {
				for range callsPerTurn {
					job()
				}
			})
			best[i] = min(best[i], took/callsPerTurn)
		}
	}
	return best
}

// A succession is a user's keys, oldest first, and the rotations between them as TXT values.
type succession struct {
	subject identity.Subject
	keys    [][]byte
	values  []string
}

func newSuccession(user string, hops int, now time.Time) succession {
	old := must(key.Generate(key.Ed25519))
	s := succession{
		subject: must(identity.ParseSubject(identity.User, user+"@example.com")),
		keys:    [][]byte{old.Public().Bytes()},
	}
	for seq := range uint64(hops) {
		next := must(key.Generate(key.Ed25519))
		rotation := identity.Rotation{Subject: s.subject, Seq: seq, Time: now, Expires: now.AddDate(1, 0, 0)}
		s.values = append(s.values, must(identity.SignRotation(context.Background(), rotation, old, next, now)))
		s.keys = append(s.keys, next.Public().Bytes())
		old = next
	}
	return s
}

// signatureChecks returns a job that checks the two signatures of each rotation, and does nothing else.
func (s succession) signatureChecks() func() {
	var records [][]byte
	for _, value := range s.values {
		encoded := value[strings.LastIndexByte(value, ';')+1:]
		records = append(records, must(base64.StdEncoding.DecodeString(encoded)))
	}
	return func() {
		for i, record := range records {
			end := len(record) - 2*ed25519.SignatureSize
			body := record[:end]
			byOld := record[end : end+ed25519.SignatureSize]
			byNew := record[end+ed25519.SignatureSize:]
			if !ed25519.Verify(s.keys[i], body, byOld) || !ed25519.Verify(s.keys[i+1], body, byNew) {
				panic("a rotation's signature does not verify")
			}
		}
	}
}

// walk returns a job that follows the succession from its first key, through the given values.
func (s succession) walk(values []string, now time.Time) func() {
	return func() {
		pin := must(key.NewPublicKey(key.Ed25519, s.keys[0]))
		result := must(identity.Walk(s.subject, pin, values, identity.WalkOptions{Now: now, MaxHops: len(s.values)}))
		check(result.Err())
		if len(result.Path) != len(s.values) {
			panic("the walk did not take every hop")
		}
	}
}
