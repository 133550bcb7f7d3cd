package trust

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/keyturn/keyturn/fault"
)

const (
	maxHolder = 100 // bytes

	// holderPunctuation lacks the quotes, brackets, commas and colons that keyturn puts around a name.
	holderPunctuation = " .-_'@+&/"

	// idLikeRun is how many hex digits in a row could be taken for a key's id or fingerprint.
	idLikeRun = 12
)

// CheckHolder refuses a name that cannot be a [Key.Holder]. The empty name, which means
// none, passes.
func CheckHolder(name string) error {
	problem := holderProblem(name)
	if problem == "" {
		return nil
	}
	return fault.New(fault.Usage, "bad-holder", "%.120q cannot be a holder's name: %s", name, problem).
		WithHint("use letters, digits, single spaces and . - _ ' @ + & /")
}

// holderProblem says what is wrong with a holder's name, or returns "".
func holderProblem(name string) string {
	first, _ := utf8.DecodeRuneInString(name)
	switch {
	case name == "":
		return ""
	case len(name) > maxHolder:
		return fmt.Sprintf("it is longer than %d bytes", maxHolder)
	case !unicode.IsLetter(first) && !unicode.IsDigit(first):
		return "it must begin with a letter or a digit"
	case strings.HasSuffix(name, " ") || strings.Contains(name, "  "):
		return "it has a space at its end, or two in a row"
	}
	hexDigits := 0
	for _, r := range name {
		if !fitsHolder(r) {
			return fmt.Sprintf("it has the character %+q", r)
		}
		hexDigits++
		if !unicode.Is(unicode.ASCII_Hex_Digit, r) {
			hexDigits = 0
		}
		if hexDigits == idLikeRun {
			return "it could be taken for a key's id"
		}
	}
	return ""
}

func fitsHolder(r rune) bool {
	isInvisible := unicode.In(r, unicode.Other_Default_Ignorable_Code_Point, unicode.Variation_Selector)
	looksLikeQuote := r == 0x02BA || r == 0x02EE // Unicode classes these two as letters
	if isInvisible || looksLikeQuote {
		return false
	}
	return unicode.IsLetter(r) || unicode.IsMark(r) || unicode.IsDigit(r) || strings.ContainsRune(holderPunctuation, r)
}

// Label names the key for a person: by its id, and then by its holder in quotes if it has one.
// The name is only the claim of whoever proposed it, so it is never shown without the id.
func (k Key) Label() string {
	if k.Holder == "" {
		return k.ID
	}
	return k.ID + " " + quotedOrEmpty(k.Holder)
}

// Label names the signature's key as [Key.Label] does.
func (o Outcome) Label() string { return Key{ID: o.KeyID, Holder: o.Holder}.Label() }

// Labels names keys that have signed the record, or that it waits for, as [Key.Label] does.
func (r *Review) Labels(ids []string) string {
	labels := make([]string, len(ids))
	for i, id := range ids {
		labels[i] = Key{ID: id, Holder: r.Holders[id]}.Label()
	}
	return strings.Join(labels, ", ")
}

// noteHolders fills in Holders. A key that was there before goes by the name that it had,
// so that a record cannot dress up its own signers.
func (r *Review) noteHolders(before, after *History) {
	for _, ids := range [][]string{r.Signed, r.Waiting} {
		for _, id := range ids {
			k, known := before.anyKey(id)
			if !known {
				k, _ = after.anyKey(id)
			}
			if k.Holder == "" {
				continue
			}
			if r.Holders == nil {
				r.Holders = map[string]string{}
			}
			r.Holders[id] = k.Holder
		}
	}
}

// anyKey returns the entry of one of the catalog's keys, or of a service key.
func (h *History) anyKey(id string) (Key, bool) {
	if service, ok := h.ServiceKey(id); ok {
		return service.Key, true
	}
	return h.policy.Key(id)
}

func quotedOrEmpty(s string) string {
	if s == "" {
		return ""
	}
	return `"` + s + `"`
}
