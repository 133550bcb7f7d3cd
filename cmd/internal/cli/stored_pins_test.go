package cli

import "strings"

// openStoredPins uses the formats that came with service keys and named pins.
func openStoredPins(w workplace) {
	// Its key is revoked as compromised, so only the seal keeps this ledger valid.
	const verify = "keyturn chain verify journal.jsonl --pin services --ledger journal --json"
	w.contains(w.exits(0, verify), `"state":"sealed"`)
	w.contains(w.exits(0, "keyturn status --catalog services"), "ledger:journal")

	path, good := w.read("home/pins/named-services.json")
	w.replace(path, strings.Replace(good, "keyturn-named-pin-v1", "keyturn-named-pin-v97", 1))
	w.contains(w.exits(1, verify), "keyturn-named-pin-v97")
}
