package fakeaws

import (
	"crypto/rand"
	"regexp"
)

// The limits that AWS documents for CreateSecret.
const (
	maxSecretSize   = 65536
	minRequestToken = 32
)

var secretName = regexp.MustCompile(`^[\w/+=.@-]{1,512}$`)

// A secret has one version, which is named by the token of the request that made it.
type secret struct {
	arn     string
	version string
	value   string
	kmsKey  string // empty for the key that AWS manages, which needs no rights
	stale   staleReads
}

// createSecret succeeds for a name that is taken only if the request is a repeat.
func (s *Server) createSecret(region string, in input) (out object, code string) {
	valid := secretName.MatchString(in.Name) &&
		len(in.SecretString) <= maxSecretSize &&
		len(in.ClientRequestToken) >= minRequestToken
	if !valid {
		return nil, "ValidationException"
	}
	if in.KMSKeyID != "" && (s.denies("kms:GenerateDataKey") || s.denies("kms:Decrypt")) {
		return nil, "AccessDeniedException"
	}
	fresh := &secret{
		arn:     "arn:aws:secretsmanager:" + region + ":" + account + ":secret:" + in.Name + "-" + rand.Text()[:6],
		version: in.ClientRequestToken,
		value:   in.SecretString,
		kmsKey:  in.KMSKeyID,
	}
	fresh.stale.Store(s.lag.Load())
	found, _ := s.secrets.LoadOrStore(region+in.Name, fresh)
	stored := found.(*secret)
	if stored.version != fresh.version {
		return nil, "ResourceExistsException"
	}
	s.secrets.Store(region+stored.arn, stored)
	return object{"ARN": stored.arn, "Name": in.Name, "VersionId": stored.version}, ""
}

func (s *Server) getSecretValue(region string, in input) (out object, code string) {
	found, _ := s.secrets.Load(region + in.SecretID)
	stored, ok := found.(*secret)
	if !ok || (in.VersionID != "" && in.VersionID != stored.version) {
		return nil, "ResourceNotFoundException"
	}
	if code := stored.stale.refusal("ResourceNotFoundException"); code != "" {
		return nil, code
	}
	if stored.kmsKey != "" && s.denies("kms:Decrypt") {
		return nil, "AccessDeniedException"
	}
	return object{"ARN": stored.arn, "VersionId": stored.version, "SecretString": stored.value}, ""
}
