package secondverifier

import (
	"encoding/base64"
	"slices"
	"strconv"
	"strings"
)

// This file checks the form of a record, which needs no state.

const (
	keyRequired = "id role algorithm fingerprint revoked"
	keyOptional = "public_key backend created_at expires_at revoked_at revoked_reason replaces holder"
	useName     = `[A-Za-z0-9._-]{1,200}`
	roles       = `catalog-maintainer|editor|mirror-operator|ratifier|root`
)

// shapes has the required and optional members of each object, by the member that holds it.
var shapes = map[string]struct{ required, optional string }{
	"line": {"record signatures", ""},
	"record": {
		"format version time catalog algorithms rules keys",
		"previous expires_at service_keys seals withdrawals",
	},
	"keys":         {keyRequired, keyOptional},
	"service_keys": {keyRequired + " public_key uses", keyOptional + " tenant environment not_before"},
	"withdrawals":  {"subject reason", ""},
	"signatures":   {"fingerprint value", ""},
}

var (
	nameForm      = whole(`[\pL\pM\pN\pP\pS]+`)
	digestForm    = whole(`sha256:[0-9a-f]{64}`)
	otherSpelling = whole(`.*(\.\d*0(Z|[+-].*)|\.\d{10}.*|[+-]00:00)`)
	termForm      = whole(`([1-9]\d{0,2}|1000) of role:(` + roles + `)`)
	subjectForm   = whole(`(file|git|ledger) [0-9a-f]{64} (.+)`)
	ledgerForm    = whole(useName + `@([1-9]\d*)`)
)

func isName(s string) bool { return len(s) <= 200 && nameForm.MatchString(s) }

func (v *verifier) checkShape(kind string, value any) {
	o, ok := value.(object)
	if !v.need("member-types", ok) {
		return
	}
	required := strings.Fields(shapes[kind].required)
	optional := strings.Fields(shapes[kind].optional)
	for _, name := range required {
		_, present := o[name]
		v.need("required-members", present)
	}
	for name, member := range o {
		isRequired := slices.Contains(required, name)
		if !v.need("unknown-members", isRequired || slices.Contains(optional, name)) {
			continue
		}
		if isRequired || v.need("empty-members", !isEmpty(name, member)) {
			v.checkMember(name, member)
		}
	}
}

func isTime(name string) bool {
	return name == "time" || name == "not_before" || strings.HasSuffix(name, "_at")
}

func isEmpty(name string, value any) bool {
	if list, ok := value.([]any); ok {
		return len(list) == 0
	}
	if t, ok := parseTime(text(value)); ok && isTime(name) {
		return t.IsZero()
	}
	return value == "" || name == "previous" && value == "sha256:"+strings.Repeat("0", 64)
}

func (v *verifier) checkMember(name string, value any) {
	switch name {
	case "record":
		v.checkShape(name, value)
	case "version":
		v.need("member-types", is[float64](value))
	case "revoked":
		v.need("member-types", is[bool](value))
	case "rules":
		v.need("member-types", is[object](value))
		for _, rule := range as[object](value) {
			v.need("member-types", is[string](rule))
		}
	case "algorithms", "seals", "uses":
		v.need("member-types", is[[]any](value))
		for _, item := range as[[]any](value) {
			v.need("member-types", is[string](item))
		}
	case "keys", "service_keys", "withdrawals", "signatures":
		v.need("member-types", is[[]any](value))
		v.need("list-length", len(as[[]any](value)) <= 4096)
		for _, item := range as[[]any](value) {
			v.checkShape(name, item)
		}
	default:
		if v.need("member-types", is[string](value)) && isTime(name) {
			_, ok := parseTime(text(value))
			v.need("time-form", ok && !otherSpelling.MatchString(text(value)))
		}
	}
}

func (v *verifier) checkValues(record object) {
	format := "keyturn-history-v1"
	namesHolder := slices.ContainsFunc(as[[]any](record["keys"]), func(k any) bool { return as[object](k)["holder"] != nil })
	if namesHolder || record["service_keys"] != nil || record["seals"] != nil || record["withdrawals"] != nil {
		format = "keyturn-history-v2"
	}
	v.need("format", record["format"] == format)
	v.need("previous-form", record["previous"] == nil || digestForm.MatchString(text(record["previous"])))
	v.need("catalog-name", isName(text(record["catalog"])) && !strings.Contains(text(record["catalog"]), "/"))
	for _, algorithm := range texts(record["algorithms"]) {
		v.need("algorithms", mldsaParameters[algorithm] != nil)
	}
	rules := as[object](record["rules"])
	v.need("rule-count", len(rules) <= 1000)
	for name, rule := range rules {
		parts := strings.Split(name, "/")
		hasForm := len(parts) <= 2 && !slices.Contains(parts, "") && !strings.Contains(name, "@")
		v.need("rule-name", isName(name) && hasForm && patternForm.MatchString(name))
		v.need("rule-text", parseRule(text(rule)) != nil)
	}
	v.need("seal-count", len(as[[]any](record["seals"])) <= 200_000)
	v.addSubjects(texts(record["seals"]), v.sealed)
	var withdrawn []string
	for _, item := range as[[]any](record["withdrawals"]) {
		reason := text(as[object](item)["reason"])
		v.need("withdrawal-reason", len(reason) <= 1024 && strings.Trim(reason, " \t\r\n") != "")
		withdrawn = append(withdrawn, text(as[object](item)["subject"]))
	}
	v.addSubjects(withdrawn, v.withdrawn)
}

// parseRule returns how many keys of each role a rule needs, or nil if it is misspelt.
func parseRule(rule string) map[string]int {
	needs := map[string]int{}
	previous := ""
	for term := range strings.SplitSeq(rule, " + ") {
		match := termForm.FindStringSubmatch(term)
		if match == nil || match[2] <= previous {
			return nil
		}
		previous = match[2]
		needs[match[2]], _ = strconv.Atoi(match[1])
	}
	return needs
}

// addSubjects checks a list of subjects, and adds them to a set. A git object goes in without its label.
func (v *verifier) addSubjects(subjects []string, set map[string]bool) {
	v.need("subject-order", ascends(subjects))
	v.subjects += len(subjects)
	for _, subject := range subjects {
		match := subjectForm.FindStringSubmatch(subject)
		if !v.need("subject", match != nil && len(match[2]) <= 1024) {
			continue
		}
		name := match[2]
		switch match[1] {
		case "git":
			subject = strings.TrimSuffix(subject, " "+name)
		case "ledger":
			_, size, _ := strings.Cut(name, "@")
			_, err := strconv.ParseInt(size, 10, 64)
			v.need("ledger-subject", err == nil && ledgerForm.MatchString(name))
		}
		set[subject] = true
	}
}

// readSignature reads the fingerprint and the value of a record's or a git object's signature.
func readSignature(signature object) (fingerprint string, value []byte, ok bool) {
	fingerprint = readHash(strings.Join(strings.Fields(text(signature["fingerprint"])), ""))
	encoded := text(signature["value"])
	value, err := base64.StdEncoding.DecodeString(encoded)
	ok = err == nil && !strings.ContainsAny(encoded, "\r\n") && digestForm.MatchString("sha256:"+fingerprint)
	return fingerprint, value, ok
}
