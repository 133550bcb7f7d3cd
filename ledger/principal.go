package ledger

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// A Principal ties an entry to the person or service behind it, without naming
// them. It makes the entry, and every later one of its chain, format 2.
type Principal struct {
	// KeyID names the commitment key. It is required.
	KeyID string
	// Identity, of at most 2,048 characters, is stored only as its HMAC-SHA256
	// under Key, a secret of 32 bytes. Without an Identity, Key is not used.
	Identity string
	Key      []byte
	// Claims is a credential's claims as a JSON object of at most 16,384
	// characters, or empty. Only iss, aud, jti, iat, exp and cnf's jkt are stored,
	// and their numbers must be integers below 2^53.
	Claims []byte
}

const (
	principalMaxIdentity = 2048
	principalMaxClaims   = 16384
)

// principalClaims are the claims that a binding keeps.
type principalClaims struct {
	Iss jsontext.Value `json:"iss,omitzero"`
	Aud jsontext.Value `json:"aud,omitzero"`
	Jti jsontext.Value `json:"jti,omitzero"`
	Iat jsontext.Value `json:"iat,omitzero"`
	Exp jsontext.Value `json:"exp,omitzero"`
	Cnf jsontext.Value `json:"cnf,omitzero"`
}

// bind fills in the members of format 2.
func (p *Principal) bind(e *Entry) error {
	switch {
	case p.KeyID == "":
		return eventError("a principal needs the id of its commitment key")
	case !utf8.ValidString(p.KeyID) || !utf8.ValidString(p.Identity):
		return eventError("the principal is not valid UTF-8")
	case utf8.RuneCountInString(p.Identity) > principalMaxIdentity:
		return eventError("the principal's identity is longer than %d characters", principalMaxIdentity)
	case utf8.RuneCount(p.Claims) > principalMaxClaims:
		return eventError("the principal's claims are longer than %d characters", principalMaxClaims)
	case p.Identity != "" && len(p.Key) != sha256.Size:
		return eventError("a commitment key has %d bytes, and this has %d", sha256.Size, len(p.Key))
	}
	e.SigFormatVersion, e.PrincipalCommitmentKeyID = 2, new(p.KeyID)
	if p.Identity != "" {
		mac := hmac.New(sha256.New, p.Key)
		mac.Write([]byte(p.Identity))
		e.PrincipalCommitment = new(entryBase64.EncodeToString(mac.Sum(nil)))
	}
	if len(p.Claims) > 0 {
		binding, err := principalBinding(p.Claims)
		if err != nil {
			return eventError("the principal's claims cannot be bound: %w", err)
		}
		e.PrincipalBinding = new(entryBase64.EncodeToString(binding))
	}
	return nil
}

// principalBinding returns the RFC 8785 form of the claims that are kept.
func principalBinding(claims jsontext.Value) ([]byte, error) {
	if claims.Kind() != '{' {
		return nil, errors.New("they are not a JSON object")
	}
	var kept principalClaims
	err := json.Unmarshal(claims, &kept)
	if err == nil && kept.Cnf.Kind() == '{' {
		var cnf struct {
			Jkt jsontext.Value `json:"jkt,omitzero"`
		}
		if err = json.Unmarshal(kept.Cnf, &cnf); err == nil {
			kept.Cnf, err = json.Marshal(cnf)
		}
	}
	if err != nil {
		return nil, err
	}
	var binding jsontext.Value
	if binding, err = json.Marshal(kept); err != nil {
		return nil, err
	}
	if err := principalIntegers(binding); err != nil {
		return nil, err
	}
	err = binding.Canonicalize()
	return binding, err
}

// principalIntegers refuses the numbers that canonicalising could round.
func principalIntegers(value jsontext.Value) error {
	tokens := jsontext.NewDecoder(strings.NewReader(string(value)))
	for {
		token, err := tokens.ReadToken()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if token.Kind() != '0' {
			continue
		}
		if n, err := strconv.ParseInt(token.String(), 10, 54); err != nil || n == -1<<53 {
			return errors.New("a number is not an integer below 2^53")
		}
	}
}
