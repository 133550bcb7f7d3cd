package owner

import (
	"context"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

// CheckKeyUnneeded refuses, with the code "key-needed", the current key of a saved identity, and
// a key that is needed to renew a hop which has not expired. An identity that cannot be read is
// an error too.
func (s Store) CheckKeyUnneeded(ctx context.Context, public *key.PublicKey) error {
	subjects, err := s.Subjects()
	if err != nil {
		return err
	}
	for _, subject := range subjects {
		id, err := s.Open(ctx, subject)
		if err != nil {
			return err
		}
		err = id.checkKeyUnneeded(public)
		id.Close()
		if err != nil {
			return err
		}
	}
	return nil
}

func (id *Identity) checkKeyUnneeded(public *key.PublicKey) error {
	if public.Equal(id.Key()) && !id.Revoked(public) {
		return fault.New(fault.Usage, "key-needed", "%s is the current key of the identity %s", public.ID(), id.Subject()).
			WithHint("replace it first, with: %s", command("rotate", id.Subject()))
	}
	for i, h := range id.chain.hops {
		signsHop := public.Equal(h.Old) || public.Equal(h.New)
		if signsHop && !id.chain.hasRevokedKey(h) && h.Expires.After(time.Now()) {
			return fault.New(fault.Usage, "key-needed",
				"%s is needed to renew hop %d of the identity %s", public.ID(), i+1, id.Subject()).
				WithHint("keep it until you have let that hop expire, on %s", h.Expires.UTC().Format(time.DateOnly))
		}
	}
	return nil
}
