package pkcs11

import (
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/keyturn/keyturn/fault"
)

const (
	scheme = "pkcs11:"
	maxURI = 4096

	typePrivate = "private" // the key signs in the token
	typeData    = "data"    // the key is stored encrypted, and signs in this process
)

// A uri is a decoded RFC 7512 URI. An attribute that is absent is empty.
type uri struct {
	// These select the token.
	token, serial, manufacturer, model, slot string
	// These select the key.
	object, id, typ string
	// One of these selects the module.
	modulePath, moduleName string
	// One of these gives the PIN.
	pinSource, pinValue string
	// This is "true" for a key that needs the PIN at each signature, and so for its successors.
	alwaysAuthenticate string
}

// A field ties the name of a URI's attribute to its place in a [uri].
type field struct {
	name  string
	value *string
}

func (u *uri) pathFields() []field {
	return []field{
		{name: "token", value: &u.token},
		{name: "serial", value: &u.serial},
		{name: "manufacturer", value: &u.manufacturer},
		{name: "model", value: &u.model},
		{name: "slot-id", value: &u.slot},
		{name: "object", value: &u.object},
		{name: "id", value: &u.id},
		{name: "type", value: &u.typ},
	}
}

// queryFields leaves out pin-value, so that it cannot be written.
func (u *uri) queryFields() []field {
	return []field{
		{name: "module-path", value: &u.modulePath},
		{name: "module-name", value: &u.moduleName},
		{name: "pin-source", value: &u.pinSource},
		{name: "x-always-authenticate", value: &u.alwaysAuthenticate},
	}
}

// badURI must be given no part of the URI, since any part may be a mistyped PIN.
func badURI(format string, args ...any) *fault.Error {
	return fault.New(fault.Usage, "bad-backend", "cannot use the pkcs11 URI: "+format, args...).
		WithHint("write it as 'pkcs11:token=LABEL;object=NAME?module-path=/path/to/module.so', in quotes")
}

func parseURI(text string) (uri, error) {
	head, rest, _ := strings.Cut(text, ":")
	if !strings.EqualFold(head+":", scheme) {
		return uri{}, badURI("it must start with %s", scheme)
	}
	if len(text) > maxURI {
		return uri{}, badURI("it is longer than %d bytes", maxURI)
	}
	path, query, _ := strings.Cut(rest, "?")
	if strings.Contains(query, ";") {
		return uri{}, badURI("after the ?, attributes are joined by &, and a ; is written %%3B")
	}
	// Older tools put the query's attributes in the path, so any may be in either.
	attributes := slices.Concat(strings.Split(path, ";"), strings.Split(query, "&"))
	attributes = slices.DeleteFunc(attributes, func(a string) bool { return a == "" })
	var u uri
	for i, a := range attributes {
		name, escaped, _ := strings.Cut(a, "=")
		f, ok := u.fieldNamed(name)
		if !ok {
			return uri{}, badURI("its attribute number %d is not one that keyturn knows", i+1)
		}
		if err := f.set(escaped); err != nil {
			return uri{}, err
		}
	}
	if err := u.normalize(); err != nil {
		return uri{}, err
	}
	return u, nil
}

// fieldNamed finds any field that can be read, in any case.
func (u *uri) fieldNamed(name string) (f field, ok bool) {
	fields := slices.Concat(u.pathFields(), u.queryFields())
	fields = append(fields, field{name: "pin-value", value: &u.pinValue})
	for _, f := range fields {
		if strings.EqualFold(f.name, name) {
			return f, true
		}
	}
	return field{}, false
}

func (f field) set(escaped string) error {
	value, err := url.PathUnescape(escaped)
	if err != nil {
		return badURI("%s has a %% without two hex digits", f.name)
	}
	lower := strings.ToLower(value)
	switch {
	case value == "":
		return badURI("%s is empty", f.name)
	case *f.value != "":
		return badURI("%s is given twice", f.name)
	case strings.Contains(lower, "pin-value") || strings.Contains(lower, "pin="):
		return badURI("a PIN has run into %s: check the separator before it", f.name)
	case f.name != "id" && strings.Contains(value, "\x00"):
		return badURI("%s holds a zero byte", f.name)
	}
	*f.value = value
	return nil
}

// normalize gives the type and the slot one spelling, and refuses attributes that do not go together.
func (u *uri) normalize() error {
	if u.typ == "public" {
		u.typ = typePrivate
	}
	if u.slot != "" {
		n, err := strconv.ParseUint(u.slot, 10, 64)
		if err != nil {
			return badURI("slot-id is not a decimal number")
		}
		u.slot = strconv.FormatUint(n, 10)
	}
	switch {
	case u.typ != "" && u.typ != typePrivate && u.typ != typeData:
		return badURI("type must be private, public or data")
	case u.alwaysAuthenticate != "" && u.alwaysAuthenticate != "true":
		return badURI("x-always-authenticate must be true, or be left out")
	case u.alwaysAuthenticate != "" && u.typ == typeData:
		return badURI("it has x-always-authenticate, but a key with type=data signs in memory")
	case u.modulePath != "" && u.moduleName != "":
		return badURI("it has both module-path and module-name")
	case strings.Contains(u.moduleName, "/"):
		return badURI("module-name is a path, which belongs in module-path")
	case u.pinSource != "" && u.pinValue != "":
		return badURI("it has both pin-source and pin-value")
	case u.pinSource != "" && !strings.HasPrefix(u.pinFile(), "/"):
		return badURI("pin-source must be the absolute path of a file")
	}
	return nil
}

func (u uri) pinFile() string { return strings.TrimPrefix(u.pinSource, "file:") }

// String writes the URI without its pin-value.
func (u uri) String() string {
	path := strings.Join(encodeFields(u.pathFields(), unreserved), ";")
	query := strings.Join(encodeFields(u.queryFields(), unreserved+"/:"), "&")
	if query == "" {
		return scheme + path
	}
	return scheme + path + "?" + query
}

// unreserved are the characters that need no escape anywhere in a URI.
const unreserved = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-._~"

// encodeFields returns name=value for each field that is set. The characters in plain
// are not escaped, except in an id, which is binary.
func encodeFields(fields []field, plain string) []string {
	var encoded []string
	for _, f := range fields {
		if *f.value == "" {
			continue
		}
		keep := plain
		if f.name == "id" {
			keep = ""
		}
		encoded = append(encoded, f.name+"="+percentEncode(*f.value, keep))
	}
	return encoded
}

// percentEncode escapes each byte of s that is not in keep.
func percentEncode(s, keep string) string {
	var out []byte
	for _, c := range []byte(s) {
		if strings.IndexByte(keep, c) >= 0 {
			out = append(out, c)
		} else {
			out = fmt.Appendf(out, "%%%02X", c)
		}
	}
	return string(out)
}

// selects reports whether a token has every attribute that u asks of it.
func (u uri) selects(t tokenInfo) bool {
	fits := func(want, got string) bool { return want == "" || want == got }
	return fits(u.token, t.label) &&
		fits(u.serial, t.serial) &&
		fits(u.manufacturer, t.manufacturer) &&
		fits(u.model, t.model) &&
		fits(u.slot, strconv.FormatUint(uint64(t.slot), 10))
}

// nameAttributes returns the label and the id by which u selects objects, as far as it has them.
func (u uri) nameAttributes() []attribute {
	var attrs []attribute
	if u.object != "" {
		attrs = append(attrs, attribute{typ: ckaLabel, value: []byte(u.object)})
	}
	if u.id != "" {
		attrs = append(attrs, attribute{typ: ckaID, value: []byte(u.id)})
	}
	return attrs
}
