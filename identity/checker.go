package identity

import "github.com/keyturn/keyturn/key"

// A checker parses each key once and checks each signature once.
type checker struct {
	keys     map[rawKey]*key.PublicKey // nil for bytes that are no usable key
	verdicts map[signature]bool        // one for each check made
}

// A signature is one signer's part of a record.
type signature struct {
	signer rawKey
	body   string
	bytes  string
}

func newChecker() *checker {
	return &checker{keys: map[rawKey]*key.PublicKey{}, verdicts: map[signature]bool{}}
}

// key returns the key with these bytes, or nil, which verifies nothing.
func (c *checker) key(raw rawKey) *key.PublicKey {
	k, known := c.keys[raw]
	if !known {
		k, _ = key.NewPublicKey(key.Ed25519, raw[:])
		c.keys[raw] = k
	}
	return k
}

// signedBy reports whether each signer, in order, made its signature of s.
func (c *checker) signedBy(s signed, signers ...rawKey) bool {
	for i, signer := range signers {
		sig := signature{signer: signer, body: s.body, bytes: s.sigs[i*sigSize : (i+1)*sigSize]}
		good, known := c.verdicts[sig]
		if !known {
			good = c.key(signer).Verify([]byte(sig.body), []byte(sig.bytes))
			c.verdicts[sig] = good
		}
		if !good {
			return false
		}
	}
	return true
}
