package delegate

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// Preferences are the user's settings, which travel with each session. Nothing
// signs them.
type Preferences struct {
	Theme    string     `json:"theme"`
	Language string     `json:"language"`
	Guides   []Registry `json:"guides"`
	Shelters []Registry `json:"shelters"`
}

// A Registry is a server that the user relies on.
type Registry struct {
	URL           string  `json:"url"`
	PublicKeyHash KeyHash `json:"publicKeyHash"`
}

// A Session is an app's delegated key with the proofs that go with it. It is safe
// for concurrent use. Only [Session.Encode] reveals the private key.
type Session struct {
	// EncryptionKey is the user's X-Wing public key, or nil.
	EncryptionKey []byte
	Preferences   Preferences

	*credentials
	private    *key.PrivateKey
	proofs     []Proof
	proofsText string
	lastTime   *atomic.Int64 // of the last request that was signed, in milliseconds
}

// sessionJSON is a session as a custodian sends it.
type sessionJSON struct {
	PublicKey     string      `json:"publicKey"`
	EncryptionKey *[]byte     `json:"publicEncryptionKey"`
	PrivateKey    string      `json:"delegatedPrivateKey"`
	Proofs        []Proof     `json:"proofs"`
	Preferences   Preferences `json:"preferences"`
}

// NewSession joins a delegated key with its root and proofs, and checks that the
// Permit is the root's, is for that key, and holds at the given time.
func NewSession(root *key.PublicKey, delegated *key.PrivateKey, proofs []Proof, now time.Time) (*Session, error) {
	text, err := proofsText(proofs)
	if err != nil {
		return nil, err
	}
	c, err := readCredentials(credentialsText{root: encodeBase64(root.Bytes()), proofs: text}, now)
	if err != nil {
		return nil, err
	}
	if pub := delegated.Public(); !c.delegated.Equal(pub) || pub.Algorithm() != key.Ed25519 {
		return nil, refuse("bad-session", "the session's key is not the Ed25519 key that its Permit names")
	}
	return &Session{
		credentials: c,
		private:     delegated,
		proofs:      slices.Clone(proofs),
		proofsText:  text,
		lastTime:    new(atomic.Int64),
	}, nil
}

// ParseSession reads a custodian's answer, and checks it as [NewSession] does.
func ParseSession(data []byte, now time.Time) (*Session, error) {
	var wire sessionJSON
	if err := json.Unmarshal(data, &wire); err != nil {
		// The error is left out, since it could quote the private key.
		return nil, refuse("bad-session", "the session is not the JSON object that a custodian sends")
	}
	root, err := parseKey(wire.PublicKey)
	if err != nil {
		return nil, err
	}
	seed, ok := decodeBase64(wire.PrivateKey)
	private, err := key.NewPrivateKey(key.Ed25519, seed)
	if !ok || err != nil {
		return nil, refuse("bad-session", "delegatedPrivateKey is not an Ed25519 seed in base64")
	}
	s, err := NewSession(root, private, wire.Proofs, now)
	if err != nil {
		return nil, err
	}
	s.Preferences = wire.Preferences
	if wire.EncryptionKey != nil {
		s.EncryptionKey = *wire.EncryptionKey
	}
	return s, nil
}

// Encode returns the session as a custodian sends it, private key included.
func (s *Session) Encode() ([]byte, error) {
	seed, _ := s.private.Seed() // Every Ed25519 key has one.
	wire := sessionJSON{
		PublicKey:   s.rootText,
		PrivateKey:  encodeBase64(seed),
		Proofs:      s.proofs,
		Preferences: s.Preferences,
	}
	if len(s.EncryptionKey) > 0 {
		wire.EncryptionKey = &s.EncryptionKey
	}
	return json.Marshal(wire)
}

// Identity returns who the session acts for, as a verifier would see it.
func (s *Session) Identity() Identity { return s.copyIdentity() }

// String names the session's keys, and shows no secret.
func (s *Session) String() string {
	return fmt.Sprintf("session of %s with the key %s", s.identity.Root, s.identity.Delegated)
}

// Sign sets the three headers on a request that is to be sent with that body. The
// request can then be accepted once.
func (s *Session) Sign(req *http.Request, body []byte, now time.Time) error {
	timeText := strconv.FormatInt(s.nextTime(now), 10)
	host := req.Host
	if host == "" {
		host = req.URL.Host
	}
	message := appendRequestLines(nil, timeText, req.Method, host, req.URL.RequestURI(), body)
	message = s.appendSignerLines(message)
	signature, err := s.private.Sign(context.WithoutCancel(req.Context()), message)
	if err != nil {
		return fault.From(err, fault.Signing, "sign-failed")
	}
	req.Header.Set(IdentityHeader, s.rootText)
	req.Header.Set(SignatureHeader, "t="+timeText+"; s="+encodeBase64(signature))
	req.Header.Set(ProofsHeader, s.proofsText)
	return nil
}

// nextTime returns now in milliseconds, or later if that was used: two equal
// requests with one time would be a replay.
func (s *Session) nextTime(now time.Time) int64 {
	for {
		last := s.lastTime.Load()
		next := max(now.UnixMilli(), last+1)
		if s.lastTime.CompareAndSwap(last, next) {
			return next
		}
	}
}
