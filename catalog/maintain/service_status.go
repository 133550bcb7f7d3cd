package maintain

import (
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// A ServiceKeyStatus is a service key's entry, whether it may sign now, and how it is kept.
// The other members are as in [KeyStatus].
type ServiceKeyStatus struct {
	trust.ServiceKey
	Status     trust.Status `json:"status"`
	Conforming bool         `json:"conforming"`
	LocalName  string       `json:"local_name,omitzero"`
}

func (h *Holder) serviceKeyStatus(k trust.ServiceKey, at time.Time) ServiceKeyStatus {
	standing := k.Anchor().Standing(at)
	if k.Revoked {
		standing = trust.Revoked
	}
	kept := h.keyStatus(k.Key, standing)
	return ServiceKeyStatus{ServiceKey: k, Status: standing, Conforming: kept.Conforming, LocalName: kept.LocalName}
}

func serviceKeyWarning(k ServiceKeyStatus, at time.Time) *fault.Error {
	var w *fault.Error
	switch {
	case k.Revoked || k.ExpiresAt.IsZero() || k.ExpiresAt.Sub(at) >= notice:
		return nil
	case at.Before(k.ExpiresAt):
		w = warning("key-expiring", "service key %s expires on %s", k.ID, day(k.ExpiresAt))
	default:
		w = warning("key-expired", "service key %s expired on %s", k.ID, day(k.ExpiresAt))
	}
	return w.WithHint("its holder can run: keyturn keys rotate %s", k.Argument())
}
