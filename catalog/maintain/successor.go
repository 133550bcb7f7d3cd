package maintain

import (
	"slices"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// CurrentKey returns the key in force that a history's rotations have made of a key, which may
// be a service key. That is the key itself if it is not revoked. It reports false if the history
// is nil or lacks the key, or if the line ends in a revoked key.
func CurrentKey(history *trust.History, public *key.PublicKey) (trust.Key, bool) {
	if history == nil || history.Head().Version == 0 {
		return trust.Key{}, false
	}
	keys := history.Policy().Keys()
	fingerprint := public.Fingerprint().String()
	if _, isService := history.ServiceKey(fingerprint); isService {
		keys = nil
		for _, service := range history.ServiceKeys() {
			keys = append(keys, service.Key)
		}
	}
	slices.Reverse(keys) // of two successors, the later one counts
	i := slices.IndexFunc(keys, func(k trust.Key) bool { return k.Fingerprint == fingerprint })
	for range keys { // no line of successors is longer
		if i < 0 {
			break
		}
		current := keys[i]
		if !current.Revoked {
			return current, true
		}
		i = slices.IndexFunc(keys, func(k trust.Key) bool { return k.Replaces == current.ID })
	}
	return trust.Key{}, false
}
