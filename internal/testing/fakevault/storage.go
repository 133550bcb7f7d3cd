package fakevault

import "slices"

// A place is one mount in one namespace.
type place struct {
	namespace string
	mount     string
}

// A storage is one node's copy of the keys and secrets.
type storage struct {
	index   int // how many writes it holds
	keys    map[place]map[string]*transitKey
	secrets map[place]map[string]*secret
}

func newStorage() *storage {
	return &storage{keys: map[place]map[string]*transitKey{}, secrets: map[place]map[string]*secret{}}
}

func (s *storage) keysAt(p place) map[string]*transitKey {
	if s.keys[p] == nil {
		s.keys[p] = map[string]*transitKey{}
	}
	return s.keys[p]
}

func (s *storage) secretsAt(p place) map[string]*secret {
	if s.secrets[p] == nil {
		s.secrets[p] = map[string]*secret{}
	}
	return s.secrets[p]
}

// clone returns a copy that later writes leave as it is.
func (s *storage) clone() *storage {
	c := newStorage()
	c.index = s.index
	for p, keys := range s.keys {
		for name, k := range keys {
			copied := *k
			copied.versions = slices.Clone(k.versions)
			c.keysAt(p)[name] = &copied
		}
	}
	for p, secrets := range s.secrets {
		for name, original := range secrets {
			copied := new(secret)
			for _, v := range original.versions {
				copied.versions = append(copied.versions, new(*v))
			}
			c.secretsAt(p)[name] = copied
		}
	}
	return c
}
