package vault

import (
	"cmp"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/keyturn/keyturn/fault"
)

const (
	transitScheme = "vault-transit"
	kvScheme      = "vault-kv"
	rootNamespace = "root"
	maxURI        = 2048
)

// A ref is a parsed URI.
type ref struct {
	scheme, mount string
	path          string // below the mount; empty for a place at its top
	addr          string
	namespace     string
	version       int // 0 if not given
}

// badURI never quotes the URI, where a token may have been put by mistake.
func badURI(scheme, why string) error {
	hint := "write vault-transit:MOUNT/KEY, or vault-transit:MOUNT/ for a place; addr, namespace and version may follow a ?"
	if scheme == kvScheme {
		hint = "write vault-kv:MOUNT/FOLDER, and /KEY to attach; addr, mount, namespace and version may follow a ?"
	}
	return fault.New(fault.Usage, "bad-backend", "bad %s URI: %s", scheme, why).WithHint("%s", hint)
}

func parse(scheme, uri string) (ref, error) {
	got, rest, _ := strings.Cut(uri, ":")
	if !strings.EqualFold(got, scheme) {
		return ref{}, badURI(scheme, "it has another scheme")
	}
	if len(uri) > maxURI {
		return ref{}, badURI(scheme, "it is longer than 2048 bytes")
	}
	escaped, query, _ := strings.Cut(rest, "?")
	whole, err := url.PathUnescape(escaped)
	whole, isPlace := strings.CutSuffix(whole, "/")
	if err != nil || !isPath(whole) {
		return ref{}, badURI(scheme, "it needs a mount, and a path with no empty, . or .. part")
	}
	r := ref{scheme: scheme}
	if err := r.setParameters(query); err != nil {
		return ref{}, err
	}
	switch last := strings.LastIndex(whole, "/"); {
	case r.mount != "":
		below, ok := strings.CutPrefix(whole+"/", r.mount+"/")
		if !ok {
			return ref{}, badURI(scheme, "its path does not begin with its mount")
		}
		r.path = strings.TrimSuffix(below, "/")
	case scheme == kvScheme:
		r.mount, r.path, _ = strings.Cut(whole, "/")
	case isPlace || last < 0:
		r.mount = whole
	default:
		r.mount, r.path = whole[:last], whole[last+1:]
	}
	if r.version != 0 && r.path == "" {
		return ref{}, badURI(scheme, "it has a version and no key")
	}
	return r, nil
}

// parseLocation reads a URI that names one version of one key.
func parseLocation(scheme, location string) (ref, error) {
	r, err := parse(scheme, location)
	if err == nil && r.version == 0 {
		return ref{}, badURI(scheme, "a recorded key needs a version")
	}
	return r, err
}

func (r *ref) setParameters(query string) error {
	parameters, err := url.ParseQuery(query)
	if err != nil {
		return badURI(r.scheme, "its parameters cannot be read")
	}
	for name, values := range parameters {
		var ok bool
		switch value := values[0]; {
		case len(values) > 1:
			return badURI(r.scheme, "it repeats a parameter")
		case name == "addr":
			r.addr, ok = cleanAddress(value)
		case name == "namespace":
			r.namespace = strings.Trim(value, "/")
			ok = isPath(r.namespace)
		case name == "version":
			r.version, err = strconv.Atoi(value)
			ok = err == nil && r.version > 0
		case name == "mount" && r.scheme == kvScheme:
			r.mount = strings.Trim(value, "/")
			ok = isPath(r.mount)
		default:
			return badURI(r.scheme, "it has an unknown parameter")
		}
		if !ok {
			return badURI(r.scheme, "its "+name+" is not valid")
		}
	}
	return nil
}

func isPath(path string) bool {
	return !strings.ContainsFunc(path, unicode.IsControl) &&
		!slices.ContainsFunc(strings.Split(path, "/"), func(part string) bool { return part == "" || part == "." || part == ".." })
}

// cleanAddress refuses a user name and a query, since addresses are recorded.
func cleanAddress(addr string) (string, bool) {
	u, err := url.Parse(addr)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.User != nil || strings.ContainsAny(addr, "?#") {
		return "", false
	}
	return strings.TrimRight(u.String(), "/"), true
}

// resolve fills in the address and the namespace that calls will use.
func (r ref) resolve() (ref, error) {
	if env := os.Getenv("VAULT_ADDR"); env != "" {
		var ok bool
		if r.addr, ok = cleanAddress(env); !ok {
			return ref{}, badSetting("VAULT_ADDR is not an http or https address without a user name or query")
		}
	}
	if r.addr == "" {
		return ref{}, badSetting("the Vault server's address is not known")
	}
	r.namespace = cmp.Or(r.namespace, strings.Trim(os.Getenv("VAULT_NAMESPACE"), "/"), rootNamespace)
	if !isPath(r.namespace) {
		return ref{}, badSetting("VAULT_NAMESPACE is not a path").WithHint("set it to a name such as admin/team, or unset it")
	}
	return r, nil
}

func badSetting(format string, args ...any) *fault.Error {
	return fault.New(fault.Usage, "bad-backend", format, args...).WithHint("set VAULT_ADDR to an address such as https://vault.example.com:8200")
}

// findKey resolves a URI that must name a key.
func findKey(scheme, uri string) (ref, error) {
	r, err := parse(scheme, uri)
	if err != nil {
		return ref{}, err
	}
	if r.path == "" {
		return ref{}, badURI(scheme, "it names no key")
	}
	return r.resolve()
}

func findLocation(scheme, location string) (ref, error) {
	r, err := parseLocation(scheme, location)
	if err != nil {
		return ref{}, err
	}
	return r.resolve()
}

// placeOf returns the folder or mount of the key at a location. A location that
// cannot be read is returned as it is, for Create to refuse.
func placeOf(scheme, location string) string {
	r, err := parse(scheme, location)
	if err != nil {
		return location
	}
	r.path, r.version = r.path[:max(0, strings.LastIndex(r.path, "/"))], 0
	return r.String()
}

// name is how messages speak of the key.
func (r ref) name() string { return r.mount + "/" + r.path }

// url returns the address of the key under one of its engine's endpoints.
func (r ref) url(endpoint string) string {
	return r.addr + "/v1/" + escapePath(r.mount+"/"+endpoint+"/"+r.path)
}

func (r ref) String() string {
	var parameters []string
	add := func(name, value string) {
		if value != "" {
			parameters = append(parameters, name+"="+strings.NewReplacer("%3A", ":", "%2F", "/").Replace(url.QueryEscape(value)))
		}
	}
	add("addr", r.addr)
	if r.scheme == kvScheme && strings.Contains(r.mount, "/") {
		add("mount", r.mount)
	}
	add("namespace", r.namespace)
	if r.version != 0 {
		add("version", strconv.Itoa(r.version))
	}
	return strings.TrimSuffix(r.scheme+":"+escapePath(r.name())+"?"+strings.Join(parameters, "&"), "?")
}

// escapePath's result is safe inside a shell's single quotes.
func escapePath(path string) string {
	return strings.ReplaceAll(url.PathEscape(path), "%2F", "/")
}
