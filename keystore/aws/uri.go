package aws

import (
	"net/url"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws/arn"

	"github.com/keyturn/keyturn/fault"
)

const (
	kmsScheme     = "aws-kms"
	secretsScheme = "aws-secrets"
	maxURI        = 2048
	alphanumeric  = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
)

// A target is a parsed URI.
type target struct {
	id      string // an ARN, a name, an alias or a prefix
	region  string
	version string // of a secret
	kmsKey  string // the customer managed key under which new secrets are encrypted
}

// parse reads a URI. The region of an ARN wins over the parameter. With an error it
// still returns what it could read, and the error never quotes the URI, where a
// credential may have been put by mistake.
func parse(scheme, uri string) (target, error) {
	_, rest, _ := strings.Cut(uri, ":")
	id, query, _ := strings.Cut(rest, "?")
	parameters, queryErr := url.ParseQuery(query)
	t := target{
		id:      id,
		region:  parameters.Get("region"),
		version: parameters.Get("version"),
		kmsKey:  parameters.Get("kms-key"),
	}
	if parsed, err := arn.Parse(id); err == nil {
		t.region = parsed.Region
	}
	wellFormed := queryErr == nil &&
		len(uri) <= maxURI &&
		areKnownParameters(scheme, parameters) &&
		consistsOf(t.id, alphanumeric+":/_+=.@-") &&
		consistsOf(t.kmsKey, alphanumeric+":/_-") &&
		parameters.Has("kms-key") == (t.kmsKey != "") &&
		consistsOf(t.region, alphanumeric+"-") &&
		consistsOf(t.version, alphanumeric+"-")
	if !wellFormed {
		return t, badURI(scheme, "it cannot be read")
	}
	return t, nil
}

func areKnownParameters(scheme string, parameters url.Values) bool {
	for name := range parameters {
		ofSecrets := name == "version" || name == "kms-key"
		known := name == "region" || (ofSecrets && scheme == secretsScheme)
		if !known {
			return false
		}
	}
	return true
}

// consistsOf reports whether every character of s is in allowed.
func consistsOf(s, allowed string) bool { return strings.Trim(s, allowed) == "" }

// parseKey is parse for a URI that must name a key.
func parseKey(scheme, uri string) (target, error) {
	t, err := parse(scheme, uri)
	if err != nil {
		return target{}, err
	}
	if t.id == "" {
		return target{}, badURI(scheme, "it names no key")
	}
	return t, nil
}

func badURI(scheme, why string) *fault.Error {
	hint := "write aws-kms: for a new key, or aws-kms:ARN to attach one; ?region=REGION may follow"
	if scheme == secretsScheme {
		hint = "write aws-secrets:PREFIX for a new key, or aws-secrets:NAME to attach one; ?region=REGION may follow"
	}
	return fault.New(fault.Usage, "bad-backend", "bad %s URI: %s", scheme, why).WithHint("%s", hint)
}

// uri returns the URI that [parse] reads back as t.
func (t target) uri(scheme string) string {
	parameters := url.Values{}
	if t.region != "" && !arn.IsARN(t.id) {
		parameters.Set("region", t.region)
	}
	if t.version != "" {
		parameters.Set("version", t.version)
	}
	if t.kmsKey != "" {
		parameters.Set("kms-key", t.kmsKey)
	}
	uri := scheme + ":" + t.id
	if len(parameters) == 0 {
		return uri
	}
	return uri + "?" + parameters.Encode()
}
