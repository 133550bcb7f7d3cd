package cli

import "strings"

// openStoredLists uses the formats that came with checksum lists, backups, holders' names and
// a ledger's state file.
func openStoredLists(w workplace) {
	_, pin := w.read("rooted-pin.txt")
	verify := "keyturn-verify listed/linux/app --checksums listed/SHA256SUMS --catalog rooted --pin " + pin
	w.contains(w.exits(0, verify), "sealed in record 2")
	w.contains(w.exits(0, "keyturn keys log --catalog rooted"), "Release pipeline")

	// Only the list's copy in the signing record tells which file has this digest.
	_, list := w.read("listed/SHA256SUMS")
	w.exits(0, "keyturn withdraw --catalog rooted --key root.age --reason bad --digest "+list[:64])
	w.contains(w.exits(5, verify), "withdrawn")

	w.contains(w.exits(0, "keyturn keys list --json"), `"destroyed":true`)
	w.exits(0, "keyturn keys import backup.age")
	if listed := w.exits(0, "keyturn keys list --json"); strings.Contains(listed, `"destroyed"`) {
		w.Errorf("the backup did not bring the key back: %s", listed)
	}

	const resume = "keyturn chain verify ledger.jsonl --trust ledger.jwks --state ledger-state.json --json"
	w.exits(0, "keyturn chain append ledger.jsonl --key audit-2 --type t --actor a")
	w.contains(w.exits(0, resume), `"checked":1`)
}
