package keybook

import (
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// FileKeyRefusal is the error for signing with a key, called by its name or id, that
// [Manifest.Custody] rules out.
func FileKeyRefusal(name string) *fault.Error {
	return CustodyRefusal("the key "+name+" is").WithHint("move it with: keyturn keys rotate %s --backend URI", text.ShellWord(name))
}
