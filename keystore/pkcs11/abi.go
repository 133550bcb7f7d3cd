//go:build (linux || darwin) && (amd64 || arm64) && !nopkcs11

package pkcs11

import (
	"runtime"
	"unsafe"

	"github.com/ebitengine/purego"
)

// Positions in CK_FUNCTION_LIST.
const (
	cInitialize        = 0
	cGetSlotList       = 4
	cGetTokenInfo      = 6
	cGetMechanismList  = 7
	cOpenSession       = 12
	cCloseSession      = 13
	cGetSessionInfo    = 15
	cLogin             = 18
	cLogout            = 19
	cCreateObject      = 20
	cDestroyObject     = 22
	cGetAttributeValue = 24
	cFindObjectsInit   = 26
	cFindObjects       = 27
	cFindObjectsFinal  = 28
	cEncryptInit       = 29
	cEncrypt           = 30
	cDecryptInit       = 33
	cDecrypt           = 34
	cSignInit          = 42
	cSign              = 43
	cGenerateKey       = 58
	cGenerateKeyPair   = 59
)

// PKCS#11's flags (CKF) and session states (CKS).
const (
	ckfOSLockingOK      = 0x2
	ckfRWSession        = 0x2
	ckfSerialSession    = 0x4
	ckfLoginRequired    = 0x4
	ckfProtectedAuth    = 0x100
	ckfTokenInitialized = 0x400
	cksROUser           = 1
	cksRWUser           = 3
)

// These have the layout of their C namesakes, in which CK_ULONG is a uint.
type (
	ckFunctionList struct {
		_         [2]byte
		functions [cGenerateKeyPair + 1]uintptr
	}
	ckInitializeArgs struct {
		_     [4]uintptr
		flags uint
		_     uintptr
	}
	ckTokenInfo struct {
		label, manufacturer                  [32]byte
		model, serial                        [16]byte
		flags, maxSessions, _, maxRWSessions uint
		_                                    [7]uint
		_                                    [20]byte
	}
	ckSessionInfo struct{ _, state, _, _ uint }
	ckAttribute   struct {
		typ   attrType
		value *byte
		size  uint
	}
	ckMechanism struct {
		typ       mechanism
		parameter unsafe.Pointer
		size      uintptr
	}
	ckGCMParams struct {
		iv               *byte
		ivSize, ivBits   int
		aad              *byte
		aadSize, tagBits int
	}
)

// A library is a [module] in a shared library. Two are equal if they are the
// same library, by whatever paths they were loaded.
type library struct{ list *ckFunctionList }

// call calls the function at a position of the list. The directive keeps alive each
// pointer that is converted to uintptr within the list of arguments, so that is where
// every such conversion must be written.
//
//go:uintptrescapes
func (l library) call(function int, args ...uintptr) error {
	address := l.list.functions[function]
	if address == 0 {
		return ckrFunctionNotSupported
	}
	result, _, _ := purego.SyscallN(address, args...)
	if result != 0 {
		return status(result)
	}
	return nil
}

// pinned returns the address of b for a C structure, or nil if b is empty.
func pinned(p *runtime.Pinner, b []byte) *byte {
	if len(b) == 0 {
		return nil
	}
	p.Pin(&b[0])
	return &b[0]
}

// template returns attrs as a C array, which is valid until p is unpinned.
func template(p *runtime.Pinner, attrs []attribute) *ckAttribute {
	out := make([]ckAttribute, len(attrs))
	for i, a := range attrs {
		out[i] = ckAttribute{typ: a.typ, value: pinned(p, a.value), size: uint(len(a.value))}
	}
	return unsafe.SliceData(out)
}

// list calls a function that fills an array of CK_ULONG: once for the size, and once
// for the content.
func list[T ~uint](l library, function int, arg uintptr) ([]T, error) {
	const (
		limit = 1 << 16
		spare = 8 // the list may grow between the two calls
	)
	var n uint
	if err := l.call(function, arg, 0, uintptr(unsafe.Pointer(&n))); err != nil {
		return nil, err
	}
	n = min(n, limit) + spare
	out := make([]T, n)
	if err := l.call(function, arg, uintptr(unsafe.Pointer(&out[0])), uintptr(unsafe.Pointer(&n))); err != nil {
		return nil, err
	}
	return filled(out, n)
}

// filled returns the first n items, which a module claims to have written.
func filled[T any](buffer []T, n uint) ([]T, error) {
	if n > uint(len(buffer)) {
		return nil, ckrBufferTooSmall
	}
	return buffer[:n], nil
}
