package vault

import (
	"os"
	"strings"

	"github.com/keyturn/keyturn/internal/encoding/cmdline"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// A family is the prefix of the variables that one server's own command reads. A call
// takes all its settings from one family, so that a token stays with its address.
type family string

const (
	vaultFamily family = "VAULT"
	baoFamily   family = "BAO"
)

func (f family) addrVariable() string      { return string(f) + "_ADDR" }
func (f family) tokenVariable() string     { return string(f) + "_TOKEN" }
func (f family) namespaceVariable() string { return string(f) + "_NAMESPACE" }
func (f family) caVariable() string        { return string(f) + "_CACERT" }

func (f family) addr() string   { return strings.TrimRight(os.Getenv(f.addrVariable()), "/") }
func (f family) hasToken() bool { return os.Getenv(f.tokenVariable()) != "" }

func (f family) isUnset() bool {
	return f.addr() == "" && !f.hasToken() && os.Getenv(f.namespaceVariable()) == "" && os.Getenv(f.caVariable()) == ""
}

func (f family) other() family {
	if f == baoFamily {
		return vaultFamily
	}
	return baoFamily
}

// chooseFamily returns the family for a key whose URI has the given address, or none.
// A token goes to its own family's address or, if that has none, to the key's.
func chooseFamily(keyAddr string) family {
	vaultAddr := vaultFamily.addr()
	baoAddr := baoFamily.addr()
	switch {
	case vaultAddr == baoAddr:
		onlyBaoHasToken := baoFamily.hasToken() && !vaultFamily.hasToken()
		onlyBaoIsSet := vaultFamily.isUnset() && !baoFamily.isUnset()
		if onlyBaoHasToken || onlyBaoIsSet {
			return baoFamily
		}
		return vaultFamily
	case keyAddr != "" && keyAddr == baoAddr && baoFamily.hasToken():
		return baoFamily
	case vaultAddr != "":
		return vaultFamily
	case keyAddr != "" && vaultFamily.hasToken():
		return vaultFamily
	}
	return baoFamily
}

// serverCommand returns a line for a hint that runs the server's own command. It reaches r's
// server and namespace, for elsewhere the same path may be another key.
func (r ref) serverCommand(args ...string) string {
	var variables []cmdline.Variable
	if r.family.addr() == "" {
		variables = append(variables, cmdline.Variable{Name: r.family.addrVariable(), Value: r.addr})
	}
	variable := r.family.namespaceVariable()
	if r.namespace != rootNamespace {
		variables = append(variables, cmdline.Variable{Name: variable, Value: r.namespace})
	} else if os.Getenv(variable) != "" || os.Getenv(r.family.other().namespaceVariable()) != "" {
		variables = append(variables, cmdline.Variable{Name: variable})
	}
	words := []string{strings.ToLower(string(r.family))}
	for _, arg := range args {
		words = append(words, text.ShellWord(arg))
	}
	return cmdline.Local().WithVariables(strings.Join(words, " "), variables...)
}
