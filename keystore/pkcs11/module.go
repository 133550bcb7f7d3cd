package pkcs11

import (
	"bytes"
	"encoding/binary"
)

// Each of these is a CK_ULONG in PKCS#11.
type (
	slotID    uint
	sessionID uint
	handle    uint
	mechanism uint
	attrType  uint
	userType  uint
)

// A module is the part of PKCS#11 that keyturn uses. Its errors are of the type
// [status]. Any method may block for good.
type module interface {
	tokens() ([]tokenInfo, error)
	mechanisms(slotID) ([]mechanism, error)
	// openSession opens a session that can write, unless the token forbids it.
	openSession(slotID) (sessionID, error)
	closeSession(sessionID) error
	loggedIn(sessionID) (bool, error)
	// login takes a nil PIN to mean the token's own keypad.
	login(s sessionID, user userType, pin []byte) error
	logout(sessionID) error

	// find returns at most maxFound objects.
	find(sessionID, []attribute) ([]handle, error)
	// attribute refuses a value of more than maxValue bytes.
	attribute(sessionID, handle, attrType) ([]byte, error)
	create(sessionID, []attribute) (handle, error)
	destroy(sessionID, handle) error
	generateKey(sessionID, mechanism, []attribute) (handle, error)
	generatePair(s sessionID, m mechanism, public, private []attribute) (pub, priv handle, err error)

	// sign calls authenticate between C_SignInit and C_Sign. If that fails, the operation stays active.
	sign(s sessionID, m mechanism, k handle, message []byte, authenticate func() error) ([]byte, error)
	// encrypt is AES-GCM. A token that chooses the IV writes it to iv.
	encrypt(s sessionID, k handle, iv, aad, plain []byte) ([]byte, error)
	decrypt(s sessionID, k handle, iv, aad, sealed []byte) ([]byte, error)
}

const (
	maxFound = 2 // enough to tell one from many
	maxValue = 16 << 10
)

// A tokenInfo is what a module says of a token before any session is opened.
type tokenInfo struct {
	slot         slotID
	label        string
	manufacturer string
	model        string
	serial       string
	needsLogin   bool
	keypad       bool // the token takes its PIN on a keypad of its own
	maxSessions  uint // 0 if there is no limit
}

// An attribute is one property of an object in a token, in the module's own encoding.
type attribute struct {
	typ   attrType
	value []byte
}

// flag encodes a CK_BBOOL.
func flag(typ attrType, on bool) attribute {
	if on {
		return attribute{typ: typ, value: []byte{1}}
	}
	return attribute{typ: typ, value: []byte{0}}
}

// number encodes a CK_ULONG, which has 64 bits on every supported system.
func number(typ attrType, n uint64) attribute {
	return attribute{typ: typ, value: binary.NativeEndian.AppendUint64(nil, n)}
}

// isNumber reports whether a holds the CK_ULONG n.
func (a attribute) isNumber(n uint64) bool { return bytes.Equal(a.value, number(a.typ, n).value) }

// isTrue reports whether a holds CK_TRUE.
func (a attribute) isTrue() bool { return bytes.Equal(a.value, []byte{1}) }

// PKCS#11's attributes (CKA), object classes (CKO), key types (CKK), user types (CKU) and mechanisms (CKM).
const (
	ckaClass              attrType = 0x0
	ckaToken              attrType = 0x1
	ckaPrivate            attrType = 0x2
	ckaLabel              attrType = 0x3
	ckaApplication        attrType = 0x10
	ckaValue              attrType = 0x11
	ckaKeyType            attrType = 0x100
	ckaID                 attrType = 0x102
	ckaSensitive          attrType = 0x103
	ckaEncrypt            attrType = 0x104
	ckaDecrypt            attrType = 0x105
	ckaWrap               attrType = 0x106
	ckaUnwrap             attrType = 0x107
	ckaSign               attrType = 0x108
	ckaVerify             attrType = 0x10a
	ckaValueLen           attrType = 0x161
	ckaExtractable        attrType = 0x162
	ckaECParams           attrType = 0x180
	ckaECPoint            attrType = 0x181
	ckaAlwaysAuthenticate attrType = 0x202
	ckaParameterSet       attrType = 0x61d
	ckaSeed               attrType = 0x637

	ckoData       = 0
	ckoPublicKey  = 2
	ckoPrivateKey = 3
	ckoSecretKey  = 4

	ckkAES     = 0x1f
	ckkEdwards = 0x40
	ckkMLDSA   = 0x4a

	ckuUser            userType = 1
	ckuContextSpecific userType = 2

	ckmMLDSAKeyPairGen   mechanism = 0x1c
	ckmMLDSA             mechanism = 0x1d
	ckmEdwardsKeyPairGen mechanism = 0x1055
	ckmEdDSA             mechanism = 0x1057
	ckmAESKeyGen         mechanism = 0x1080
	ckmAESGCM            mechanism = 0x1087
)
