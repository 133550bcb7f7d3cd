package artifact

import (
	"slices"
	"strconv"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/format"
	"github.com/keyturn/keyturn/internal/encoding/strictjson"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

const (
	policyFormat  = "keyturn-artifact-policy-v1"
	policyMaxSize = 1 << 20
)

// A Policy is what a deployment demands of an artifact. Only signatures that
// pass count towards it. The zero value, like a nil one, demands nothing.
type Policy struct {
	RequireSignature bool     `json:"require_signature,omitzero"`
	MinKeys          int      `json:"min_keys,omitzero"`  // distinct public keys
	Purposes         []string `json:"purposes,omitempty"` // each needs a key that the trust store gives it to
	Tenant           string   `json:"tenant,omitzero"`
	Environment      string   `json:"environment,omitzero"`
	PolicySet        string   `json:"policy_set,omitzero"` // the policy_set_id of each signature, of which there must be one

	// RequireRevocations demands a trust store that [ApplyRevocations] has returned
	// for a list that covers all that the verifier could accept. For a key history,
	// see [ApplyHistory].
	RequireRevocations bool `json:"require_revocations,omitzero"`
}

// ParsePolicy reads a JSON object with the members of [Policy] and, optionally,
// "format": "keyturn-artifact-policy-v1". Any other member, a null, an empty name
// or a count below 1 is a [fault.Usage] with the code "bad-policy".
func ParsePolicy(data []byte) (*Policy, error) {
	if len(data) > policyMaxSize {
		return nil, fault.New(fault.Usage, "bad-policy",
			"the policy is larger than the limit of %d bytes", policyMaxSize)
	}
	file, err := parseJSON(data, strictjson.Options{})
	if err != nil {
		unreadable := fault.New(fault.Usage, "bad-policy", "the policy cannot be read: %s", err.Message)
		return nil, mishap.Explain(unreadable.At("", err.Line), data, "a policy")
	}
	root := file.root
	if root.Type() != strictjson.Object {
		return nil, badPolicy(root, "a policy must be a JSON object")
	}
	if err := format.Newer(root.Get("format").Text(), policyFormat); err != nil {
		return nil, err.WithKind(fault.Usage)
	}
	p := new(Policy)
	for member := range root.Children() {
		if err := p.readMember(member); err != nil {
			return nil, err
		}
	}
	if v := root.Get("require_signature"); v.Exists() && !v.True() && p.demandsSignature() {
		return nil, badPolicy(v, "require_signature is false, yet min_keys, purposes or policy_set demands a signature")
	}
	return p, nil
}

func (p *Policy) readMember(v strictjson.Value) *fault.Error {
	switch v.Name() {
	case "format":
		if v.Text() != policyFormat {
			return badMember(v, strconv.Quote(policyFormat))
		}
		return nil
	case "require_signature":
		return readPolicyBool(v, &p.RequireSignature)
	case "require_revocations":
		return readPolicyBool(v, &p.RequireRevocations)
	case "tenant":
		return readPolicyName(v, &p.Tenant)
	case "environment":
		return readPolicyName(v, &p.Environment)
	case "policy_set":
		return readPolicyName(v, &p.PolicySet)
	case "min_keys":
		return p.readMinKeys(v)
	case "purposes":
		return p.readPurposes(v)
	}
	return badPolicy(v, "the policy has the unknown member %.80q", v.Name()).
		WithHint("the members are require_signature, min_keys, purposes, tenant, environment, policy_set, " +
			"require_revocations and format")
}

func readPolicyBool(v strictjson.Value, b *bool) *fault.Error {
	if v.Type() != strictjson.Bool {
		return badMember(v, "true or false")
	}
	*b = v.True()
	return nil
}

func readPolicyName(v strictjson.Value, name *string) *fault.Error {
	if v.Text() == "" {
		return badMember(v, "a name")
	}
	*name = v.Text()
	return nil
}

func (p *Policy) readMinKeys(v strictjson.Value) *fault.Error {
	n, err := strconv.Atoi(string(v.Canonical()))
	if err != nil || n < 1 || n > maxSignatures {
		return badMember(v, "a whole number from 1 to "+strconv.Itoa(maxSignatures))
	}
	p.MinKeys = n
	return nil
}

func (p *Policy) readPurposes(v strictjson.Value) *fault.Error {
	p.Purposes = []string{} // not nil, so that Warnings can tell an empty list from none
	for purpose := range v.Children() {
		p.Purposes = append(p.Purposes, purpose.Text())
	}
	if v.Type() != strictjson.Array || slices.Contains(p.Purposes, "") {
		return badMember(v, `a list of names, such as ["publisher"]`)
	}
	return nil
}

func badMember(v strictjson.Value, want string) *fault.Error {
	return badPolicy(v, "the policy's %s must be %s", v.Name(), want)
}

func badPolicy(at strictjson.Value, format string, args ...any) *fault.Error {
	return at.Place(fault.New(fault.Usage, "bad-policy", format, args...))
}

// Warnings returns what in a policy looks like a demand, and is none: an empty list of
// purposes, or no demand at all. The code is "limits-nothing".
func (p *Policy) Warnings() []*fault.Error {
	warn := func(message, hint string) []*fault.Error {
		return []*fault.Error{fault.New(fault.Usage, "limits-nothing", "%s", message).WithHint("%s", hint)}
	}
	switch {
	case p == nil:
		return nil
	case p.Purposes != nil && len(p.Purposes) == 0:
		return warn("the policy's list of purposes is empty, so it demands no purpose",
			`list some, such as ["publisher"], or remove it`)
	case !p.demandsSignature() && !p.RequireRevocations && p.Tenant == "" && p.Environment == "":
		return warn("the policy demands nothing", `give it a member such as "min_keys": 2 or "purposes": ["publisher"]`)
	}
	return nil
}

func (p *Policy) demandsSignature() bool {
	return p.RequireSignature || p.MinKeys > 0 || len(p.Purposes) > 0 || p.PolicySet != ""
}

// unmet returns each demand that the signatures fall short of.
func (p *Policy) unmet(outcomes []Outcome) []*fault.Error {
	switch {
	case p == nil:
		return nil
	case p.MinKeys < 0:
		return []*fault.Error{failure("bad-policy", "the policy asks for %d keys", p.MinKeys)}
	case len(outcomes) == 0 && p.demandsSignature():
		return []*fault.Error{
			failure("signature-required", "the artifact is unsigned, and the policy demands a signature"),
		}
	}
	keys := map[key.Fingerprint]bool{}
	purposes := map[string]bool{}
	for _, o := range outcomes {
		if o.Status != trust.OK {
			continue
		}
		keys[o.Fingerprint] = true
		for _, purpose := range o.Purposes {
			purposes[purpose] = true
		}
	}

	var errs []*fault.Error
	if len(keys) < p.MinKeys {
		errs = append(errs, failure("too-few-keys",
			"distinct keys with a valid signature: %d, and the policy demands %d", len(keys), p.MinKeys))
	}
	for _, purpose := range p.Purposes {
		if !purposes[purpose] {
			errs = append(errs, failure("purpose-missing",
				"the policy demands a valid signature by a key that the trust store gives the purpose %q", purpose))
		}
	}
	return errs
}
