package fakevault

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

const keptVersions = 10

type secret struct{ versions []*secretVersion }

type secretVersion struct {
	data    object
	created string
	deleted string // when it was or will be deleted, if ever
}

func (v *secretVersion) isDeleted() bool {
	return v.deleted != "" && !time.Now().Before(must(time.Parse(time.RFC3339Nano, v.deleted)))
}

func (v *secretVersion) metadata(version int) object {
	return object{
		"created_time":    v.created,
		"custom_metadata": nil,
		"deletion_time":   v.deleted,
		"destroyed":       false,
		"version":         version,
	}
}

// A KVMount is how a KV engine is set up. The zero value is a plain version 2 engine.
type KVMount struct {
	Version1           bool
	DeleteVersionAfter time.Duration
}

// MountKV mounts a KV engine, or changes the settings of one.
func (s *Server) MountKV(mount string, settings KVMount) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.kvs[mount] = settings
}

// Secrets returns how many paths of a KV mount are in use in the root namespace.
func (s *Server) Secrets(mount string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.storage.secretsAt(place{mount: mount}))
}

// describeMount answers what Vault's own command asks before it uses a KV mount.
func (s *Server) describeMount(mount string) answer {
	settings, ok := s.kvs[mount]
	if !ok {
		return refusal(http.StatusForbidden, "preflight capability check returned 403")
	}
	description := object{"path": mount + "/", "type": "kv", "options": object{"version": "2"}}
	if settings.Version1 {
		description["options"] = nil
	}
	return data(http.StatusOK, description)
}

// A kvEngine is one mount in one namespace.
type kvEngine struct {
	KVMount
	secrets map[string]*secret
}

// kvAt returns the engine that a request is for, and the path below its mount.
func (s *Server) kvAt(r request, stored *storage) (engine kvEngine, path string, ok bool) {
	for mount, settings := range s.kvs {
		if rest, ok := strings.CutPrefix(r.path, mount+"/"); ok {
			return kvEngine{KVMount: settings, secrets: stored.secretsAt(place{r.namespace(), mount})}, rest, true
		}
	}
	return kvEngine{}, "", false
}

// answerVersion1 keeps whatever it is sent, at any path, and replaces what was there.
func (s kvEngine) answerVersion1(r request, path string) answer {
	switch {
	case r.Method == http.MethodDelete:
		delete(s.secrets, path)
		return noContent
	case r.isWrite():
		v := new(secretVersion)
		r.decode(&v.data)
		s.secrets[path] = &secret{versions: []*secretVersion{v}}
		return noContent
	case s.secrets[path] == nil:
		return refusal(http.StatusNotFound)
	}
	return data(http.StatusOK, s.secrets[path].latest().data)
}

// answer takes the path that follows the mount.
func (s kvEngine) answer(r request, path string) answer {
	if s.Version1 {
		return s.answerVersion1(r, path)
	}
	if path == "config" {
		return data(http.StatusOK, object{
			"cas_required":         false,
			"delete_version_after": s.DeleteVersionAfter.String(),
			"max_versions":         0,
		})
	}
	endpoint, name, _ := strings.Cut(path, "/")
	if endpoint != "data" && endpoint != "metadata" {
		return data(http.StatusNotFound, nil, "Invalid path for a versioned K/V secrets engine.")
	}
	action := r.Method + " " + endpoint
	switch action {
	case "POST data", "PUT data":
		return s.writeSecret(r, name)
	case "LIST metadata":
		return s.listSecrets(name)
	}
	found := s.secrets[name]
	if found == nil {
		return refusal(http.StatusNotFound)
	}
	switch action {
	case "DELETE data":
		found.latest().deleted = stamp()
		return noContent
	case "DELETE metadata":
		delete(s.secrets, name)
		return noContent
	case "GET metadata":
		return data(http.StatusOK, found.metadata())
	default:
		version, _ := strconv.Atoi(r.URL.Query().Get("version"))
		return found.read(version)
	}
}

func (s kvEngine) listSecrets(prefix string) answer {
	var keys []string
	for _, name := range slices.Sorted(maps.Keys(s.secrets)) {
		if rest, ok := strings.CutPrefix(name, prefix); ok {
			keys = append(keys, rest)
		}
	}
	return data(http.StatusOK, object{"keys": keys})
}

func (s *secret) latest() *secretVersion { return s.versions[len(s.versions)-1] }

// read answers with a version, or with the latest for 0.
func (s *secret) read(version int) answer {
	if version == 0 {
		version = len(s.versions)
	}
	oldestKept := max(1, len(s.versions)-keptVersions+1)
	if version < oldestKept || version > len(s.versions) {
		return refusal(http.StatusNotFound)
	}
	v := s.versions[version-1]
	if v.isDeleted() {
		return data(http.StatusNotFound, object{"data": nil, "metadata": v.metadata(version)})
	}
	return data(http.StatusOK, object{"data": v.data, "metadata": v.metadata(version)})
}

func (s kvEngine) writeSecret(r request, name string) answer {
	var in struct {
		Data    object `json:"data"`
		Options struct {
			CAS *int `json:"cas"`
		} `json:"options"`
	}
	r.decode(&in)
	found := s.secrets[name]
	if found == nil {
		found = new(secret)
	}
	if in.Data == nil {
		return refusal(http.StatusBadRequest, "no data provided")
	}
	if cas := in.Options.CAS; cas != nil && *cas != len(found.versions) {
		return refusal(http.StatusBadRequest, "check-and-set parameter did not match the current version")
	}
	v := &secretVersion{data: in.Data, created: stamp()}
	if s.DeleteVersionAfter > 0 {
		v.deleted = time.Now().Add(s.DeleteVersionAfter).UTC().Format(time.RFC3339Nano)
	}
	found.versions = append(found.versions, v)
	s.secrets[name] = found
	return data(http.StatusOK, v.metadata(len(found.versions)))
}

func (s *secret) metadata() object {
	versions := object{}
	for i, v := range s.versions {
		versions[strconv.Itoa(i+1)] = object{"created_time": v.created, "deletion_time": v.deleted, "destroyed": false}
	}
	return object{
		"cas_required":             false,
		"created_time":             s.versions[0].created,
		"current_metadata_version": 0,
		"current_version":          len(s.versions),
		"custom_metadata":          nil,
		"delete_version_after":     "0s",
		"max_versions":             0,
		"metadata_cas_required":    false,
		"oldest_version":           0,
		"updated_time":             s.latest().created,
		"versions":                 versions,
	}
}
