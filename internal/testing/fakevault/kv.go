package fakevault

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
)

const keptVersions = 10

type secret struct{ versions []*secretVersion }

type secretVersion struct {
	data    object
	created string
	deleted string // empty unless it is deleted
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

// kv answers a request to the KV engine. path is what follows the mount.
func (s *Server) kv(r request, path string) answer {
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

func (s *Server) listSecrets(prefix string) answer {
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
	if v.deleted != "" {
		return data(http.StatusNotFound, object{"data": nil, "metadata": v.metadata(version)})
	}
	return data(http.StatusOK, object{"data": v.data, "metadata": v.metadata(version)})
}

func (s *Server) writeSecret(r request, name string) answer {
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
