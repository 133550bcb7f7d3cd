package vault

import (
	"net/url"
	"path"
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

// A ref is a parsed URI. It names a place for keys, a key, or one version of a key.
type ref struct {
	scheme    string
	mount     string
	path      string // below the mount; empty for a place at its top
	addr      string
	namespace string
	version   int    // 0 if not given
	idForm    string // of a Transit key's id; empty if not given

	family family // set by [ref.resolve]
}

// The forms of a Transit key's id. A location that gives none has the plain one, which
// ledgers may hold already.
const (
	plainID      = "plain"
	namespacedID = "namespaced"
)

// badURI never quotes the URI, where a token may have been put by mistake.
func badURI(scheme, why string) error {
	err := fault.New(fault.Usage, "bad-backend", "bad %s URI: %s", scheme, why)
	if scheme == kvScheme {
		return err.WithHint("write vault-kv:MOUNT/FOLDER, and /KEY to attach; " +
			"addr, mount, namespace and version may follow a ?")
	}
	return err.WithHint("write vault-transit:MOUNT/KEY, or vault-transit:MOUNT/ for a place; " +
		"addr, id, namespace and version may follow a ?")
}

// parse reads a URI of the given scheme. It does not look at the environment; see [ref.resolve].
func parse(scheme, uri string) (ref, error) {
	gotScheme, rest, _ := strings.Cut(uri, ":")
	if !strings.EqualFold(gotScheme, scheme) {
		return ref{}, badURI(scheme, "it has another scheme")
	}
	if len(uri) > maxURI {
		return ref{}, badURI(scheme, "it is longer than 2048 bytes")
	}
	escapedPath, query, _ := strings.Cut(rest, "?")
	fullPath, err := url.PathUnescape(escapedPath)
	if err != nil || !isPath(strings.TrimSuffix(fullPath, "/")) {
		return ref{}, badURI(scheme, "it needs a mount, and a path with no empty, . or .. part")
	}
	r := ref{scheme: scheme}
	if err := r.setParameters(query); err != nil {
		return ref{}, err
	}
	if err := r.setMountAndPath(fullPath); err != nil {
		return ref{}, err
	}
	if r.version != 0 && r.path == "" {
		return ref{}, badURI(scheme, "it has a version and no key")
	}
	return r, nil
}

// setMountAndPath decides where the mount ends. A KV path may hold slashes, so its
// mount is the first part, unless a parameter gave it. A Transit key's name holds
// none, so its mount is all but the last part.
func (r *ref) setMountAndPath(fullPath string) error {
	fullPath, isPlace := strings.CutSuffix(fullPath, "/")
	lastSlash := strings.LastIndex(fullPath, "/")
	switch {
	case r.mount != "":
		below, ok := strings.CutPrefix(fullPath+"/", r.mount+"/")
		if !ok {
			return badURI(r.scheme, "its path does not begin with its mount")
		}
		r.path = strings.TrimSuffix(below, "/")
	case r.scheme == kvScheme:
		r.mount, r.path, _ = strings.Cut(fullPath, "/")
	case isPlace || lastSlash < 0:
		r.mount = fullPath
	default:
		r.mount = fullPath[:lastSlash]
		r.path = fullPath[lastSlash+1:]
	}
	return nil
}

// parseLocation reads a URI that names one version of one key.
func parseLocation(scheme, location string) (ref, error) {
	r, err := parse(scheme, location)
	if err != nil {
		return ref{}, err
	}
	if r.version == 0 {
		return ref{}, badURI(scheme, "a recorded key needs a version")
	}
	return r, nil
}

func (r *ref) setParameters(query string) error {
	parameters, err := url.ParseQuery(query)
	if err != nil {
		return badURI(r.scheme, "its parameters cannot be read")
	}
	for name, values := range parameters {
		if len(values) > 1 {
			return badURI(r.scheme, "it repeats a parameter")
		}
		if err := r.setParameter(name, values[0]); err != nil {
			return err
		}
	}
	return nil
}

func (r *ref) setParameter(name, value string) error {
	var valid bool
	switch {
	case name == "addr":
		r.addr, valid = cleanAddress(value)
	case name == "namespace":
		r.namespace = strings.Trim(value, "/")
		valid = isPath(r.namespace)
	case name == "version":
		version, err := strconv.Atoi(value)
		r.version = version
		valid = err == nil && version > 0
	case name == "mount" && r.scheme == kvScheme:
		r.mount = strings.Trim(value, "/")
		valid = isPath(r.mount)
	case name == "id" && r.scheme == transitScheme:
		r.idForm = value
		valid = value == plainID || value == namespacedID
	default:
		return badURI(r.scheme, "it has an unknown parameter")
	}
	if !valid {
		return badURI(r.scheme, "its "+name+" is not valid")
	}
	return nil
}

// isPath reports whether path has no control character, and no empty, . or .. part.
func isPath(path string) bool {
	if strings.ContainsFunc(path, unicode.IsControl) {
		return false
	}
	for part := range strings.SplitSeq(path, "/") {
		if part == "" || part == "." || part == ".." {
			return false
		}
	}
	return true
}

// cleanAddress returns a server's address without a final slash. It refuses a user
// name and a query, since addresses are recorded.
func cleanAddress(addr string) (clean string, ok bool) {
	u, err := url.Parse(addr)
	if err != nil {
		return "", false
	}
	if u.Scheme != "http" && u.Scheme != "https" {
		return "", false
	}
	if u.Hostname() == "" || u.User != nil || strings.ContainsAny(addr, "?#") {
		return "", false
	}
	return strings.TrimRight(u.String(), "/"), true
}

// placeOf returns the folder or mount of the key at a location. A location that
// cannot be read is returned as it is, for Create to refuse.
func placeOf(scheme, location string) string {
	r, err := parse(scheme, location)
	if err != nil {
		return location
	}
	folder, _ := path.Split(r.path)
	r.path = strings.TrimSuffix(folder, "/")
	return r.wholeKey().String()
}

// wholeKey returns r without what belongs to one version of the key.
func (r ref) wholeKey() ref {
	r.version = 0
	r.idForm = ""
	return r
}

// name is how messages speak of the key.
func (r ref) name() string { return r.mount + "/" + r.path }

// url returns the address of the key under one of its engine's endpoints.
func (r ref) url(endpoint string) string {
	return r.addr + "/v1/" + escapePath(r.mount+"/"+endpoint+"/"+r.path)
}

// String returns the URI that [parse] reads back as r.
func (r ref) String() string {
	var parameters []string
	if r.addr != "" {
		parameters = append(parameters, "addr="+escapeParameter(r.addr))
	}
	if r.scheme == kvScheme && strings.Contains(r.mount, "/") {
		parameters = append(parameters, "mount="+escapeParameter(r.mount))
	}
	if r.namespace != "" {
		parameters = append(parameters, "namespace="+escapeParameter(r.namespace))
	}
	if r.version != 0 {
		parameters = append(parameters, "version="+strconv.Itoa(r.version))
	}
	if r.idForm != "" {
		parameters = append(parameters, "id="+r.idForm)
	}
	uri := r.scheme + ":" + escapePath(r.name())
	if len(parameters) == 0 {
		return uri
	}
	return uri + "?" + strings.Join(parameters, "&")
}

// escapeParameter leaves colons and slashes as they are, so that an address stays readable.
func escapeParameter(value string) string {
	return strings.NewReplacer("%3A", ":", "%2F", "/").Replace(url.QueryEscape(value))
}

// escapePath escapes all but the slashes. Its result is safe inside a shell's single quotes.
func escapePath(path string) string {
	return strings.ReplaceAll(url.PathEscape(path), "%2F", "/")
}
