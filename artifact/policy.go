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

	// RequireRevocations demands a trust store that [ApplyRevocations] has returned
	// for a list that covers all that the verifier could accept.
	RequireRevocations bool `json:"require_revocations,omitzero"`
}

// ParsePolicy reads a JSON object with the members of [Policy] and, optionally,
// "format": "keyturn-artifact-policy-v1". Any other member, a null, an empty name
// or a count below 1 is a [fault.Usage] with the code "bad-policy".
func ParsePolicy(data []byte) (*Policy, error) {
	if len(data) > policyMaxSize {
		return nil, fault.New(fault.Usage, "bad-policy", "the policy is larger than the limit of %d bytes", policyMaxSize)
	}
	_, _, root, err := parseJSON(data, strictjson.Options{})
	if err != nil {
		unreadable := fault.New(fault.Usage, "bad-policy", "the policy cannot be read: %s", err.Message).At("", err.Line)
		return nil, mishap.Explain(unreadable, data, "a policy")
	}
	if root.Type() != strictjson.Object {
		return nil, badPolicy(root, "a policy must be a JSON object")
	}
	if err := format.Newer(root.Get("format").Text(), policyFormat); err != nil {
		return nil, err.WithKind(fault.Usage)
	}
	p := new(Policy)
	for member := range root.Children() {
		if err := p.read(member); err != nil {
			return nil, err
		}
	}
	if v := root.Get("require_signature"); v.Exists() && !v.True() && p.demandsSignature() {
		return nil, badPolicy(v, "require_signature is false, yet min_keys or purposes demands a signature")
	}
	return p, nil
}

func (p *Policy) read(v strictjson.Value) *fault.Error {
	var ok bool
	var want string
	switch v.Name() {
	case "format":
		ok, want = v.Text() == policyFormat, strconv.Quote(policyFormat)
	case "require_signature":
		p.RequireSignature, ok, want = v.True(), v.Type() == strictjson.Bool, "true or false"
	case "require_revocations":
		p.RequireRevocations, ok, want = v.True(), v.Type() == strictjson.Bool, "true or false"
	case "tenant":
		p.Tenant, ok, want = v.Text(), v.Text() != "", "a name"
	case "environment":
		p.Environment, ok, want = v.Text(), v.Text() != "", "a name"
	case "min_keys":
		n, err := strconv.Atoi(string(v.Canonical()))
		p.MinKeys, ok, want = n, err == nil && n >= 1 && n <= maxSignatures, "a whole number from 1 to "+strconv.Itoa(maxSignatures)
	case "purposes":
		p.Purposes = []string{} // not nil, so that Warnings can tell an empty list from none
		for purpose := range v.Children() {
			p.Purposes = append(p.Purposes, purpose.Text())
		}
		ok, want = v.Type() == strictjson.Array && !slices.Contains(p.Purposes, ""), `a list of names, such as ["publisher"]`
	default:
		return badPolicy(v, "the policy has the unknown member %.80q", v.Name()).
			WithHint("the members are require_signature, min_keys, purposes, tenant, environment, require_revocations and format")
	}
	if !ok {
		return badPolicy(v, "the policy's %s must be %s", v.Name(), want)
	}
	return nil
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
		return warn("the policy's list of purposes is empty, so it demands no purpose", `list some, such as ["publisher"], or remove it`)
	case !p.demandsSignature() && !p.RequireRevocations && p.Tenant == "" && p.Environment == "":
		return warn("the policy demands nothing", `give it a member such as "min_keys": 2 or "purposes": ["publisher"]`)
	}
	return nil
}

func (p *Policy) demandsSignature() bool {
	return p.RequireSignature || p.MinKeys > 0 || len(p.Purposes) > 0
}

// unmet returns each demand that the signatures fall short of.
func (p *Policy) unmet(outcomes []Outcome) (errs []*fault.Error) {
	short := func(code, format string, args ...any) []*fault.Error {
		return append(errs, fault.New(fault.Verification, code, format, args...))
	}
	switch {
	case p == nil:
		return nil
	case p.MinKeys < 0:
		return short("bad-policy", "the policy asks for %d keys", p.MinKeys)
	case len(outcomes) == 0 && p.demandsSignature():
		return short("signature-required", "the artifact is unsigned, and the policy demands a signature")
	}
	keys, purposes := map[key.Fingerprint]bool{}, map[string]bool{}
	for _, o := range outcomes {
		if o.Status != trust.OK {
			continue
		}
		keys[o.Fingerprint] = true
		for _, purpose := range o.Purposes {
			purposes[purpose] = true
		}
	}
	if len(keys) < p.MinKeys {
		errs = short("too-few-keys", "distinct keys with a valid signature: %d, and the policy demands %d", len(keys), p.MinKeys)
	}
	for _, purpose := range p.Purposes {
		if !purposes[purpose] {
			errs = short("purpose-missing", "the policy demands a valid signature by a key that the trust store gives the purpose %q", purpose)
		}
	}
	return errs
}
