//go:build (linux || darwin) && (amd64 || arm64) && !nopkcs11

package pkcs11

import (
	"errors"
	"runtime"
	"strings"
	"unsafe"
)

// This file implements [module] by calling into a shared library.

func (l library) tokens() ([]tokenInfo, error) {
	const onlyWithToken = 1
	slots, err := list[slotID](l, cGetSlotList, onlyWithToken)
	if err != nil {
		return nil, err
	}
	var found []tokenInfo
	for _, slot := range slots {
		var t ckTokenInfo
		err := l.call(cGetTokenInfo, uintptr(slot), uintptr(unsafe.Pointer(&t)))
		if adviceOn(err) == adviceGone { // it was taken out since it was listed
			continue
		}
		if err != nil {
			return nil, err
		}
		if t.flags&ckfTokenInitialized == 0 {
			continue
		}
		found = append(found, tokenInfo{
			slot:         slot,
			label:        unpad(t.label[:]),
			manufacturer: unpad(t.manufacturer[:]),
			model:        unpad(t.model[:]),
			serial:       unpad(t.serial[:]),
			needsLogin:   t.flags&ckfLoginRequired != 0,
			keypad:       t.flags&ckfProtectedAuth != 0,
			maxSessions:  lowerLimit(t.maxSessions, t.maxRWSessions),
		})
	}
	return found, nil
}

// unpad returns the text in a field of fixed width.
func unpad(field []byte) string { return strings.TrimRight(string(field), " \x00") }

func (l library) mechanisms(slot slotID) ([]mechanism, error) {
	return list[mechanism](l, cGetMechanismList, uintptr(slot))
}

func (l library) openSession(slot slotID) (s sessionID, err error) {
	err = l.call(cOpenSession, uintptr(slot), ckfSerialSession|ckfRWSession, 0, 0, uintptr(unsafe.Pointer(&s)))
	if errors.Is(err, ckrWriteProtected) {
		err = l.call(cOpenSession, uintptr(slot), ckfSerialSession, 0, 0, uintptr(unsafe.Pointer(&s)))
	}
	return s, err
}

func (l library) closeSession(s sessionID) error { return l.call(cCloseSession, uintptr(s)) }

func (l library) loggedIn(s sessionID) (bool, error) {
	var info ckSessionInfo
	err := l.call(cGetSessionInfo, uintptr(s), uintptr(unsafe.Pointer(&info)))
	return info.state == cksROUser || info.state == cksRWUser, err
}

func (l library) login(s sessionID, user userType, pin []byte) error {
	return l.call(cLogin, uintptr(s), uintptr(user), uintptr(unsafe.Pointer(unsafe.SliceData(pin))), uintptr(len(pin)))
}

func (l library) logout(s sessionID) error { return l.call(cLogout, uintptr(s)) }

func (l library) find(s sessionID, attrs []attribute) ([]handle, error) {
	var p runtime.Pinner
	defer p.Unpin()
	err := l.call(cFindObjectsInit, uintptr(s), uintptr(unsafe.Pointer(template(&p, attrs))), uintptr(len(attrs)))
	if err != nil {
		return nil, err
	}
	found, findErr := l.searchResults(s)
	// The search is ended even after a failure, or the session could start no other.
	finalErr := l.call(cFindObjectsFinal, uintptr(s))
	if findErr != nil {
		return nil, findErr
	}
	if finalErr != nil {
		return nil, finalErr
	}
	return found, nil
}

// searchResults reads up to maxFound objects of the search that is under way.
func (l library) searchResults(s sessionID) ([]handle, error) {
	var found []handle
	for len(found) < maxFound {
		var h handle
		var n uint
		err := l.call(cFindObjects, uintptr(s), uintptr(unsafe.Pointer(&h)), 1, uintptr(unsafe.Pointer(&n)))
		if err != nil {
			return nil, err
		}
		// A module may give fewer objects than it has, so only none means the end.
		if n == 0 {
			break
		}
		found = append(found, h)
	}
	return found, nil
}

func (l library) attribute(s sessionID, h handle, typ attrType) ([]byte, error) {
	var p runtime.Pinner
	defer p.Unpin()
	value := make([]byte, maxValue)
	a := template(&p, []attribute{{typ: typ, value: value}})
	if err := l.call(cGetAttributeValue, uintptr(s), uintptr(h), uintptr(unsafe.Pointer(a)), 1); err != nil {
		return nil, err
	}
	return filled(value, a.size)
}

func (l library) create(s sessionID, attrs []attribute) (h handle, err error) {
	var p runtime.Pinner
	defer p.Unpin()
	err = l.call(cCreateObject, uintptr(s),
		uintptr(unsafe.Pointer(template(&p, attrs))), uintptr(len(attrs)),
		uintptr(unsafe.Pointer(&h)))
	return h, err
}

func (l library) destroy(s sessionID, h handle) error {
	return l.call(cDestroyObject, uintptr(s), uintptr(h))
}

func (l library) generateKey(s sessionID, m mechanism, attrs []attribute) (h handle, err error) {
	var p runtime.Pinner
	defer p.Unpin()
	err = l.call(cGenerateKey, uintptr(s), uintptr(unsafe.Pointer(&ckMechanism{typ: m})),
		uintptr(unsafe.Pointer(template(&p, attrs))), uintptr(len(attrs)), uintptr(unsafe.Pointer(&h)))
	return h, err
}

func (l library) generatePair(s sessionID, m mechanism, public, private []attribute) (pub, priv handle, err error) {
	var p runtime.Pinner
	defer p.Unpin()
	err = l.call(cGenerateKeyPair, uintptr(s), uintptr(unsafe.Pointer(&ckMechanism{typ: m})),
		uintptr(unsafe.Pointer(template(&p, public))), uintptr(len(public)),
		uintptr(unsafe.Pointer(template(&p, private))), uintptr(len(private)),
		uintptr(unsafe.Pointer(&pub)), uintptr(unsafe.Pointer(&priv)))
	return pub, priv, err
}

// sign passes no parameter, which selects the pure scheme and an empty context.
func (l library) sign(s sessionID, m mechanism, k handle, message []byte, authenticate func() error) ([]byte, error) {
	const largestSignature = 4627 // ML-DSA-87
	if err := l.begin(cSignInit, s, &ckMechanism{typ: m}, k); err != nil {
		return nil, err
	}
	if err := authenticate(); err != nil {
		return nil, err
	}
	return l.finish(cSign, s, message, largestSignature)
}

func (l library) encrypt(s sessionID, k handle, iv, aad, plain []byte) ([]byte, error) {
	return l.gcm(cEncryptInit, cEncrypt, s, k, iv, aad, plain)
}

func (l library) decrypt(s sessionID, k handle, iv, aad, sealed []byte) ([]byte, error) {
	return l.gcm(cDecryptInit, cDecrypt, s, k, iv, aad, sealed)
}

// gcm encrypts or decrypts with AES-GCM, according to the two functions that it is given.
func (l library) gcm(start, finish int, s sessionID, k handle, iv, aad, in []byte) ([]byte, error) {
	const room = 64 // for the tag, and for modules that ask for a block or two more
	var p runtime.Pinner
	defer p.Unpin()
	params := &ckGCMParams{
		iv:      pinned(&p, iv),
		ivSize:  len(iv),
		ivBits:  8 * len(iv),
		aad:     pinned(&p, aad),
		aadSize: len(aad),
		tagBits: 128,
	}
	p.Pin(params)
	m := &ckMechanism{typ: ckmAESGCM, parameter: unsafe.Pointer(params), size: unsafe.Sizeof(*params)}
	if err := l.begin(start, s, m, k); err != nil {
		return nil, err
	}
	return l.finish(finish, s, in, len(in)+room)
}

// begin starts an operation, with a function such as C_SignInit.
func (l library) begin(function int, s sessionID, m *ckMechanism, k handle) error {
	return l.call(function, uintptr(s), uintptr(unsafe.Pointer(m)), uintptr(k))
}

// finish does the operation in one part, with a function such as C_Sign. Its output has
// at most size bytes.
func (l library) finish(function int, s sessionID, in []byte, size int) ([]byte, error) {
	if in == nil {
		in = []byte{} // modules refuse a null pointer even for no bytes
	}
	out := make([]byte, size)
	n := uint(size)
	err := l.call(function, uintptr(s),
		uintptr(unsafe.Pointer(unsafe.SliceData(in))), uintptr(len(in)),
		uintptr(unsafe.Pointer(&out[0])), uintptr(unsafe.Pointer(&n)))
	if err != nil {
		return nil, err
	}
	return filled(out, n)
}
