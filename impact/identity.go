package impact

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/identity"
)

// A keyState is what DNS records say of the leaked key. A later state overrides an earlier one.
type keyState int

const (
	stateCurrent keyState = iota // a rotation leads to the key
	stateRotated                 // a rotation leads away from it
	stateRevoked
)

// A subjectUse is what one file's records say of the leaked key, for one subject.
type subjectUse struct {
	subject identity.Subject
	state   keyState
	from    time.Time
	until   time.Time // zero while the key is current
}

// checkDNSRecords lists the files in which the leaked key has signed an identity's records.
func (a *assessment) checkDNSRecords() {
	for _, file := range a.recordFiles {
		statements := identity.SignedBy(a.leaked, file.content)
		if len(statements) > 0 {
			a.addRecordFile(file.path, statements)
		}
	}
}

func (a *assessment) addRecordFile(path string, statements []identity.Statement) {
	ed, _ := a.leaked.Halves()
	name, create := a.replacementFor(ed)
	uses, signedAt := a.summarise(statements)
	item := Item{Path: path, Kind: DNSRecords, OnDisk: true, SignedAt: signedAt}
	details := []string{fmt.Sprintf("the key signed %d of its records", len(statements))}

	// An identity record names no host, so a command for one can name no subject.
	if len(uses) == 0 && !a.isRotatedOrRevokedInDNS() {
		item.Commands = append(slices.Clip(create), a.identityCommand("rotate", "--to", name))
	}
	for _, use := range uses {
		subject := use.subject.String()
		subjectType := use.subject.Type().String()
		switch use.state {
		case stateRevoked:
			details = append(details, "it is revoked for "+subject+", once that record is published")
		case stateRotated:
			details = append(details, "a thief who can publish could fork "+subject)
			item.Commands = append(item.Commands, a.identityCommand("revoke", "--type", subjectType, "--", subject))
		case stateCurrent:
			details = append(details, "a thief who can publish could take over "+subject)
			rotate := a.identityCommand("rotate", "--to", name, "--type", subjectType, "--", subject)
			item.Commands = slices.Concat(item.Commands, create, []string{rotate})
		}
		a.addLifetime(Lifetime{Key: ed.ID(), Where: subject, From: use.from, Until: use.until, Leaked: true})
	}
	item.Detail = strings.Join(details, "; ")
	a.addItem(item)
}

// summarise returns the key's use for each subject that its rotations and revocations name,
// and the latest time that they claim. An identity record's time counts only if it comes first.
func (a *assessment) summarise(statements []identity.Statement) (uses []subjectUse, signedAt time.Time) {
	for _, statement := range statements {
		subject, at, state, ok := a.readStatement(statement)
		if !ok {
			signedAt = cmp.Or(signedAt, statement.Record.Time)
			continue
		}
		if at.After(signedAt) {
			signedAt = at
		}
		i := slices.IndexFunc(uses, func(use subjectUse) bool { return use.subject == subject })
		if i < 0 {
			i = len(uses)
			uses = append(uses, subjectUse{subject: subject, from: at})
		}
		if state != stateCurrent {
			uses[i].state = max(uses[i].state, state)
			uses[i].until = at
		}
	}
	return uses, signedAt
}

// readStatement returns what a rotation or a revocation says of the leaked key. It reports
// false for an identity record.
func (a *assessment) readStatement(s identity.Statement) (identity.Subject, time.Time, keyState, bool) {
	switch {
	case s.Revocation != nil:
		return s.Revocation.Subject, s.Revocation.Time, stateRevoked, true
	case s.Rotation != nil && a.isLeaked(s.Rotation.Old):
		return s.Rotation.Subject, s.Rotation.Time, stateRotated, true
	case s.Rotation != nil:
		return s.Rotation.Subject, s.Rotation.Time, stateCurrent, true
	}
	return identity.Subject{}, time.Time{}, stateCurrent, false
}

// isRotatedOrRevokedInDNS reports whether a record in any file has ended the leaked key's use.
func (a *assessment) isRotatedOrRevokedInDNS() bool {
	for _, file := range a.recordFiles {
		for _, statement := range identity.SignedBy(a.leaked, file.content) {
			if _, _, state, _ := a.readStatement(statement); state != stateCurrent {
				return true
			}
		}
	}
	return false
}

// identityCommand returns "identity rotate" or "identity revoke" for the leaked key.
func (a *assessment) identityCommand(verb string, rest ...string) string {
	ed, _ := a.leaked.Halves()
	name := cmp.Or(a.heldLeaked.Name, identity.FormatKey(ed))
	args := []string{"identity", verb, "--experimental", "--reason", "compromise", "--key", name}
	return command(append(args, rest...)...)
}
