package mishap

import (
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
)

// publisherWords mark a hint that only someone who holds a catalog's key could follow.
var publisherWords = []string{
	"keyturn sign", "keyturn keys", "keyturn init", "keyturn status", "keyturn canonicalize", "--force", "sign anew",
}

// ForDownloader returns an error of verification with a hint for a reader who holds no key. It
// returns e itself if its hint suits anyone.
func ForDownloader(e *fault.Error) *fault.Error {
	isForPublisher := slices.ContainsFunc(publisherWords, func(word string) bool { return strings.Contains(e.Hint, word) })
	// A reader can pass this step on to the publisher, and nothing else would help.
	namesTheOneStep := strings.Contains(e.Hint, "keyturn keys complete")
	if !isForPublisher || namesTheOneStep {
		return e
	}
	if strings.HasPrefix(e.Hint, foreignKeyHint) {
		return e.WithHint("%s", publicKeyHint)
	}
	switch e.Code {
	case "unsigned":
		return e.WithHint("fetch its signature from where you got it; if you renamed the download, " +
			"give its first name with --name; if the release has a checksum list, name that with --checksums")
	case "quorum-unmet":
		return e.WithHint("do not use it; fetch it again with the newest key history, and if it still fails, " +
			"tell its publisher")
	case "no-catalog":
		return e.WithHint("fetch the publisher's ATOMS.history.jsonl, and give it with --history FILE and --pin PIN")
	case "history-expired":
		return e.WithHint("fetch the current key history; if that has expired too, its publisher must renew it")
	case "bad-digest":
		return e.WithHint("the publisher gives out the pin; copy it whole, from a place that you trust")
	case "bad-signature-file":
		return e.WithHint("fetch the signature file again")
	}
	return e.WithHint("do not use it; fetch it again, and if it still fails, tell its publisher")
}
