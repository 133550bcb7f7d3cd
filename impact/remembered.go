package impact

import (
	"os"
	"slices"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/internal/sys/sniff"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// This file applies the revocation lists that the machine remembers. It only reads them.

// applyRememberedLists revokes keys in each trust store, as verifying with it would.
func (a *assessment) applyRememberedLists() {
	a.storesAsWritten = slices.Clone(a.stores)
	memory := a.query.RevocationMemory
	if memory == "" {
		return
	}
	for i, file := range a.stores {
		store, _, err := artifact.ApplyRevocations(file.content, nil, artifact.RevocationOptions{MemoryDir: memory})
		if err != nil {
			a.addUnreadableMemory(err)
			return
		}
		if file.content == a.query.Trust {
			a.query.Trust = store
		}
		a.stores[i].content = store
		a.addRememberedLists(file)
	}
	if a.query.Trust == nil && len(a.filesByKind[sniff.Artifact]) > 0 {
		a.findRevokedHeldKeys()
	}
}

// addRememberedLists names the keys of a store from which a list is remembered.
func (a *assessment) addRememberedLists(file parsedFile[*trust.Store]) {
	memory := a.query.RevocationMemory
	for _, anchor := range file.content.Anchors() {
		alone, err := trust.NewStore(anchor)
		if err != nil || !artifact.HasRememberedList(memory, alone) {
			continue
		}
		list := RememberedList{Memory: memory, Signer: anchor.Public.ID(), Store: file.path}
		a.report.Searched.Remembered = append(a.report.Searched.Remembered, list)
	}
}

// findRevokedHeldKeys is for a query with no trust store, whose artifacts are verified with
// the caller's own keys.
func (a *assessment) findRevokedHeldKeys() {
	memory := a.query.RevocationMemory
	a.revokedHeld = map[key.Fingerprint]bool{}
	for _, held := range a.query.Held {
		revocation, err := artifact.RememberedRevocation(memory, held.Public)
		if err != nil {
			a.addUnreadableMemory(err)
			return
		}
		a.revokedHeld[held.Public.Fingerprint()] = revocation.Reason != ""
	}
	if entries, _ := os.ReadDir(memory); len(entries) > 0 && len(a.query.Held) > 0 {
		a.report.Searched.Remembered = append(a.report.Searched.Remembered, RememberedList{Memory: memory})
	}
}

func (a *assessment) addUnreadableMemory(err error) {
	a.memoryUnreadable = true
	a.addUnreadable(a.query.RevocationMemory, err)
}
