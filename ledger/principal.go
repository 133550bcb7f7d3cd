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

func (p *Principal) check() error {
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
	return nil
}

// bind fills in the members of format 2.
func (p *Principal) bind(e *Entry) error {
	if err := p.check(); err != nil {
		return err
	}
	e.SigFormatVersion = 2
	e.PrincipalCommitmentKeyID = new(p.KeyID)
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
	if err := json.Unmarshal(claims, &kept); err != nil {
		return nil, err
	}
	cnf, err := keepOnlyThumbprint(kept.Cnf)
	if err != nil {
		return nil, err
	}
	kept.Cnf = cnf
	encoded, err := json.Marshal(kept)
	if err != nil {
		return nil, err
	}
	binding := jsontext.Value(encoded)
	if err := checkSafeIntegers(binding); err != nil {
		return nil, err
	}
	if err := binding.Canonicalize(); err != nil {
		return nil, err
	}
	return binding, nil
}

// keepOnlyThumbprint drops all but jkt from a cnf claim that is an object.
func keepOnlyThumbprint(cnf jsontext.Value) (jsontext.Value, error) {
	if cnf.Kind() != '{' {
		return cnf, nil
	}
	var kept struct {
		Jkt jsontext.Value `json:"jkt,omitzero"`
	}
	if err := json.Unmarshal(cnf, &kept); err != nil {
		return nil, err
	}
	return json.Marshal(kept)
}

// checkSafeIntegers refuses the numbers that canonicalising could round.
func checkSafeIntegers(value jsontext.Value) error {
	const limit = 1 << 53
	tokens := jsontext.NewDecoder(strings.NewReader(string(value)))
	for {
		token, err := tokens.ReadToken()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if token.Kind() != '0' {
			continue
		}
		n, err := strconv.ParseInt(token.String(), 10, 64)
		if err != nil || n <= -limit || n >= limit {
			return errors.New("a number is not an integer below 2^53")
		}
	}
}
