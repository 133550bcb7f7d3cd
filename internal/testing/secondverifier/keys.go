package secondverifier

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"slices"
	"strings"
	"unicode"

	"filippo.io/edwards25519"
	"filippo.io/mldsa"
)

const pair = "Ed25519+ML-DSA-65"

var mldsaParameters = map[string]func() mldsa.Parameters{
	"ML-DSA-44": mldsa.MLDSA44,
	"ML-DSA-65": mldsa.MLDSA65,
	"ML-DSA-87": mldsa.MLDSA87,
}

var (
	roleForm        = whole(roles)
	reasonForm      = whole(`compromised|lost|retired`)
	fingerprintForm = whole(`[0-9a-f]{1,200}`)
	useForm         = whole(`artifact|request|revocations|(artifact|ledger):` + useName)
	holderForm      = whole(`[\pL\p{Nd}]( ?[\pL\pM\p{Nd}._'@+&/-])*`)
	misleadingName  = whole(`.*([0-9a-fA-F]{12}|[\x{2BA}\x{2EE}]).*`)
	reservedPurpose = whole(`artifact:(ledger|request|revocations)`)
)

// An entry is what the history knows of a key.
type entry struct {
	members   object
	public    []byte
	isService bool
}

func (e *entry) get(name string) string { return text(e.members[name]) }

func (e *entry) isRevoked() bool { return e.members["revoked"] == true }

func isPublicKey(algorithm string, raw []byte) bool {
	switch algorithm {
	case pair:
		return len(raw) > 32 && isPublicKey("Ed25519", raw[:32]) && isPublicKey("ML-DSA-65", raw[32:])
	case "Ed25519":
		point, err := new(edwards25519.Point).SetBytes(raw)
		if err != nil || !bytes.Equal(point.Bytes(), raw) {
			return false
		}
		return point.MultByCofactor(point).Equal(edwards25519.NewIdentityPoint()) == 0
	}
	parameters := mldsaParameters[algorithm]
	return parameters != nil && len(raw) == parameters().PublicKeySize()
}

func verifies(algorithm string, public, message, signature []byte) bool {
	if !isPublicKey(algorithm, public) {
		return false
	}
	switch algorithm {
	case pair:
		return len(signature) > 64 && verifies("Ed25519", public[:32], message, signature[:64]) &&
			verifies("ML-DSA-65", public[32:], message, signature[64:])
	case "Ed25519":
		return ed25519.Verify(public, message, signature)
	}
	key, err := mldsa.NewPublicKey(mldsaParameters[algorithm](), public)
	return err == nil && mldsa.Verify(key, message, signature, nil) == nil
}

func isHolder(name string) bool {
	isInvisible := func(r rune) bool {
		return unicode.In(r, unicode.Other_Default_Ignorable_Code_Point, unicode.Variation_Selector)
	}
	hasForm := len(name) <= 100 && holderForm.MatchString(name)
	return hasForm && !misleadingName.MatchString(name) && !strings.ContainsFunc(name, isInvisible)
}

// readEntry checks the rules that are about one entry alone.
func (v *verifier) readEntry(members object, isService bool) *entry {
	e := &entry{members: members, isService: isService}
	for _, name := range []string{"id", "algorithm", "backend", "replaces"} {
		v.need("key-names", members[name] == nil || isName(e.get(name)))
	}
	v.need("key-holder", members["holder"] == nil || isHolder(e.get("holder")))
	reason := e.get("revoked_reason")
	v.need("key-fingerprint", fingerprintForm.MatchString(e.get("fingerprint")))
	v.need("key-reason", reason == "" || reasonForm.MatchString(reason))
	v.need("key-revocation", e.isRevoked() || reason == "" && e.get("revoked_at") == "")
	if members["public_key"] != nil {
		algorithm := e.get("algorithm")
		e.public, _ = base64.StdEncoding.DecodeString(e.get("public_key"))
		if v.need("public-key-form", base64.StdEncoding.EncodeToString(e.public) == e.get("public_key")) {
			v.need("public-key", isPublicKey(algorithm, e.public) && (isService || mldsaParameters[algorithm] != nil))
			v.need("key-match", hexHash(e.public) == e.get("fingerprint"))
		}
	}
	if isService {
		v.checkServiceEntry(e)
	} else {
		v.need("key-role", roleForm.MatchString(e.get("role")))
	}
	return e
}

func (v *verifier) checkServiceEntry(e *entry) {
	v.need("service-role", e.get("role") == "service")
	v.need("service-revocation", !e.isRevoked() || e.get("revoked_reason") != "" && e.get("revoked_at") != "")
	uses := texts(e.members["uses"])
	v.need("service-uses", len(uses) > 0 && ascends(uses))
	mostUses := 500
	for _, use := range uses {
		v.need("service-uses", useForm.MatchString(use) && !reservedPurpose.MatchString(use))
		if strings.HasPrefix(use, "ledger:") {
			v.need("service-algorithm", strings.HasPrefix(e.get("algorithm"), "Ed25519"))
		} else {
			v.need("service-algorithm", e.get("algorithm") != pair)
		}
		if !strings.HasPrefix(use, "artifact:") || use == "artifact:publisher" || use == "artifact:artifact" {
			mostUses = 1000
		}
	}
	v.need("use-count", len(uses) <= mostUses)
	for _, label := range []string{e.get("tenant"), e.get("environment")} {
		v.need("service-labels", label == strings.TrimSpace(label) && !strings.ContainsFunc(label, unicode.IsControl))
	}
	for _, name := range []string{"not_before", "expires_at", "revoked_at"} {
		t, ok := parseTime(e.get(name))
		v.need("service-times", !ok || t.UTC().Year() >= 1 && t.UTC().Year() <= 9999)
	}
}

// applyEntries applies one list of a record, and returns the keys that must prove themselves.
func (v *verifier) applyEntries(list any, isService bool) (mustSign []*entry) {
	listed := map[string]bool{}
	for _, item := range as[[]any](list) {
		e := v.readEntry(as[object](item), isService)
		v.need("one-entry", !listed[e.get("id")])
		listed[e.get("id")] = true
		old := v.keys[e.get("id")]
		isKnown := old != nil && old.isService == isService
		bringsKey := e.public != nil && (!isKnown || old.public == nil)
		if isKnown {
			v.update(old, e)
			e = old
		} else {
			v.register(e)
		}
		if bringsKey && !e.isRevoked() {
			mustSign = append(mustSign, e)
		}
	}
	return mustSign
}

func (v *verifier) register(e *entry) {
	names := []string{e.get("id"), e.get("fingerprint")}
	if e.get("algorithm") == pair && len(e.public) > 32 {
		names = append(names, hexHash(e.public[:32]), hexHash(e.public[32:]))
	}
	for _, name := range names {
		if v.need("key-unique", v.owners[name] == nil || v.owners[name] == e) {
			v.owners[name] = e
		}
	}
	v.keys[e.get("id")] = e
	v.order = append(v.order, e)
}

func (v *verifier) update(old, e *entry) {
	v.need("key-kept", e.get("fingerprint") == old.get("fingerprint") && e.get("algorithm") == old.get("algorithm"))
	v.need("revocation-kept", e.isRevoked() || !old.isRevoked())
	if e.isService {
		v.need("revocation-kept", old.get("revoked_reason") != "compromised" || e.get("revoked_reason") == "compromised")
		before := texts(old.members["uses"])
		after := texts(e.members["uses"])
		for _, use := range before {
			v.need("uses-kept", slices.Contains(after, use))
		}
		v.need("uses-kept", !old.isRevoked() || len(after) == len(before))
	} else {
		v.need("public-key-once", e.public == nil || old.public == nil)
	}
	old.members = e.members
	if e.public != nil {
		old.public = e.public
	}
}

func (v *verifier) byFingerprint(fingerprint string) *entry {
	e := v.owners[fingerprint]
	if e == nil || e.get("fingerprint") != fingerprint {
		return nil
	}
	return e
}

// whyNotInForce returns the rule by which a catalog key does not count, apart from expiry, or "".
func (v *verifier) whyNotInForce(e *entry) string {
	switch {
	case e.isRevoked():
		return "not-revoked"
	case !slices.Contains(texts(v.last["algorithms"]), e.get("algorithm")):
		return "accepted-algorithm"
	case e.public == nil:
		return "has-public-key"
	}
	return ""
}
