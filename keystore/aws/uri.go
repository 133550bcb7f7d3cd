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
	alphanumeric  = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
)

// A target is a parsed URI.
type target struct {
	id      string // an ARN, a name, an alias or a prefix
	region  string
	version string // of a secret
}

// parse never quotes the URI, where a credential may have been put by mistake.
func parse(scheme, uri string) (t target, err error) {
	_, rest, _ := strings.Cut(uri, ":")
	id, query, _ := strings.Cut(rest, "?")
	parameters, err := url.ParseQuery(query)
	t = target{id, parameters.Get("region"), parameters.Get("version")}
	if delete(parameters, "region"); scheme == secretsScheme {
		delete(parameters, "version")
	}
	if a, notARN := arn.Parse(id); notARN == nil {
		t.region = a.Region
	}
	if err != nil || len(parameters) > 0 || len(uri) > 2048 || strings.Trim(id, alphanumeric+":/_+=.@-") != "" || strings.Trim(t.region+t.version, alphanumeric+"-") != "" {
		return t, badURI(scheme, "it cannot be read")
	}
	return t, nil
}

// parseKey is parse for a URI that must name a key.
func parseKey(scheme, uri string) (target, error) {
	t, err := parse(scheme, uri)
	if err == nil && t.id == "" {
		err = badURI(scheme, "it names no key")
	}
	return t, err
}

func badURI(scheme, why string) *fault.Error {
	hint := "write aws-kms: for a new key, or aws-kms:ARN to attach one; ?region=REGION may follow"
	if scheme == secretsScheme {
		hint = "write aws-secrets:PREFIX for a new key, or aws-secrets:NAME to attach one; ?region=REGION may follow"
	}
	return fault.New(fault.Usage, "bad-backend", "bad %s URI: %s", scheme, why).WithHint("%s", hint)
}

func (t target) uri(scheme string) string {
	parameters := url.Values{}
	if t.region != "" && !arn.IsARN(t.id) {
		parameters.Set("region", t.region)
	}
	if t.version != "" {
		parameters.Set("version", t.version)
	}
	return strings.TrimSuffix(scheme+":"+t.id+"?"+parameters.Encode(), "?")
}
