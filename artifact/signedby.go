package artifact

import (
	"strings"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// SignedBy returns the signatures that a key has made in an artifact or a
// revocation list, under any kid. One is not Intact if the content has changed
// since, or if it only bears the key's id. It is no ground for trust.
func SignedBy(data []byte, public *key.PublicKey) (Kind, []Outcome, error) {
	d, err := parseDocument(data)
	if err != nil {
		return "", nil, err
	}
	if public == nil {
		return d.kind, nil, nil
	}
	var outcomes []Outcome
	digest := d.contentDigest()
	for _, entry := range d.entries {
		s := readSignature(entry, d.kind, digest)
		store, _ := trust.NewStore(trust.Anchor{ID: s.kid, Public: public}) // with a bad kid, the signature fails
		outcome, _ := s.verify(store, VerifyOptions{})
		if outcome.Intact || s.kid == public.ID() || s.signsEarlierContent(public) {
			outcomes = append(outcomes, outcome)
		}
	}
	return d.kind, outcomes, nil
}

// signsEarlierContent reports whether public made s, for whatever content its payload names.
func (s *signature) signsEarlierContent(public *key.PublicKey) bool {
	digest := strings.TrimPrefix(s.payload.Get("content_id").Text(), hashPrefix)
	return readSignature(s.entry, s.kind, digest).checkIntact(public) == nil
}
