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

	typePrivate = "private"
	typeData    = "data"
)

// A uri is a decoded RFC 7512 URI. An attribute that is absent is empty.
type uri struct {
	token, serial, manufacturer, model, slot string
	object, id, typ                          string
	modulePath, moduleName                   string
	pinSource, pinValue                      string
}

type field struct {
	name  string
	value *string
}

func (u *uri) pathFields() []field {
	return []field{
		{"token", &u.token}, {"serial", &u.serial}, {"manufacturer", &u.manufacturer}, {"model", &u.model},
		{"slot-id", &u.slot}, {"object", &u.object}, {"id", &u.id}, {"type", &u.typ},
	}
}

// queryFields leaves out pin-value, so that it cannot be written.
func (u *uri) queryFields() []field {
	return []field{{"module-path", &u.modulePath}, {"module-name", &u.moduleName}, {"pin-source", &u.pinSource}}
}

// badURI must be given no part of the URI, since any part may be a mistyped PIN.
func badURI(format string, args ...any) *fault.Error {
	return fault.New(fault.Usage, "bad-backend", "cannot use the pkcs11 URI: "+format, args...).
		WithHint("write it as 'pkcs11:token=LABEL;object=NAME?module-path=/path/to/module.so', in quotes")
}

func parseURI(text string) (uri, error) {
	var u uri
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
	// Older tools put the query's attributes in the path.
	fields := slices.Concat(u.pathFields(), u.queryFields(), []field{{"pin-value", &u.pinValue}})
	n := 0
	for _, part := range slices.Concat(strings.Split(path, ";"), strings.Split(query, "&")) {
		if part == "" {
			continue
		}
		n++
		name, raw, _ := strings.Cut(part, "=")
		i := slices.IndexFunc(fields, func(f field) bool { return strings.EqualFold(f.name, name) })
		if i < 0 {
			return uri{}, badURI("its attribute number %d is not one that keyturn knows", n)
		}
		if err := fields[i].set(raw); err != nil {
			return uri{}, err
		}
	}
	if err := u.normalize(); err != nil {
		return uri{}, err
	}
	return u, nil
}

func (f field) set(raw string) error {
	value, err := url.PathUnescape(raw)
	switch lower := strings.ToLower(value); {
	case err != nil:
		return badURI("%s has a %% without two hex digits", f.name)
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
	text := scheme + join(u.pathFields(), ";", "")
	if query := join(u.queryFields(), "&", "/:"); query != "" {
		text += "?" + query
	}
	return text
}

func join(fields []field, separator, alsoPlain string) string {
	const unreserved = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-._~"
	var parts []string
	for _, f := range fields {
		if *f.value == "" {
			continue
		}
		part := []byte(f.name + "=")
		for _, c := range []byte(*f.value) {
			if f.name != "id" && strings.IndexByte(unreserved+alsoPlain, c) >= 0 {
				part = append(part, c)
			} else {
				part = fmt.Appendf(part, "%%%02X", c)
			}
		}
		parts = append(parts, string(part))
	}
	return strings.Join(parts, separator)
}

func (u uri) selects(t tokenInfo) bool {
	fits := func(want, got string) bool { return want == "" || want == got }
	return fits(u.token, t.label) && fits(u.serial, t.serial) && fits(u.manufacturer, t.manufacturer) &&
		fits(u.model, t.model) && fits(u.slot, strconv.FormatUint(uint64(t.slot), 10))
}

// naming returns the attributes by which u selects objects.
func (u uri) naming() []attribute {
	var attrs []attribute
	if u.object != "" {
		attrs = append(attrs, attribute{ckaLabel, []byte(u.object)})
	}
	if u.id != "" {
		attrs = append(attrs, attribute{ckaID, []byte(u.id)})
	}
	return attrs
}
