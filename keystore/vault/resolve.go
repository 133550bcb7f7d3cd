package vault

import (
	"cmp"
	"os"
	"strings"

	"github.com/keyturn/keyturn/fault"
)

// resolveKey parses and resolves a URI that must name a key.
func resolveKey(scheme, uri string) (ref, error) {
	r, err := parse(scheme, uri)
	if err != nil {
		return ref{}, err
	}
	if r.path == "" {
		return ref{}, badURI(scheme, "it names no key")
	}
	return r.resolve()
}

// resolveLocation parses and resolves a URI that must name one version of a key.
func resolveLocation(scheme, location string) (ref, error) {
	r, err := parseLocation(scheme, location)
	if err != nil {
		return ref{}, err
	}
	return r.resolve()
}

// resolve fills in, from the environment, the family, address and namespace that calls will use.
func (r ref) resolve() (ref, error) {
	r.family = chooseFamily(r.addr)
	if env := os.Getenv(r.family.addrVariable()); env != "" {
		addr, ok := cleanAddress(env)
		if !ok {
			return ref{}, badSetting("%s is not an http or https address without a user name or query",
				r.family.addrVariable()).
				WithHint("set it to an address such as https://vault.example.com:8200")
		}
		r.addr = addr
	}
	if r.addr == "" {
		return ref{}, badSetting("the Vault server's address is not known")
	}
	envNamespace := strings.Trim(os.Getenv(r.family.namespaceVariable()), "/")
	r.namespace = cmp.Or(r.namespace, envNamespace, rootNamespace)
	if !isPath(r.namespace) {
		return ref{}, badSetting("%s is not a path", r.family.namespaceVariable()).
			WithHint("set it to a name such as admin/team, or unset it")
	}
	return r, nil
}

func badSetting(format string, args ...any) *fault.Error {
	return fault.New(fault.Usage, "bad-backend", format, args...).
		WithHint("set VAULT_ADDR or BAO_ADDR to an address such as https://vault.example.com:8200")
}
