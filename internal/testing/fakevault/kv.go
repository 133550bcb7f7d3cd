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
	data             object
	created, deleted string
}

func (v *secretVersion) metadata(n int) object {
	return object{"created_time": v.created, "custom_metadata": nil, "deletion_time": v.deleted, "destroyed": false, "version": n}
}

func (s *Server) kv(r request, path string) answer {
	endpoint, name, _ := strings.Cut(path, "/")
	found := s.secrets[name]
	switch action := r.Method + " " + endpoint; {
	case endpoint != "data" && endpoint != "metadata":
		return data(http.StatusNotFound, nil, "Invalid path for a versioned K/V secrets engine.")
	case action == "POST data" || action == "PUT data":
		return s.writeSecret(r, name)
	case action == "LIST metadata":
		var keys []string
		for _, other := range slices.Sorted(maps.Keys(s.secrets)) {
			if rest, ok := strings.CutPrefix(other, name); ok {
				keys = append(keys, rest)
			}
		}
		return data(http.StatusOK, object{"keys": keys})
	case found == nil:
		return refusal(http.StatusNotFound)
	case action == "DELETE data":
		found.versions[len(found.versions)-1].deleted = stamp()
		return noContent
	case action == "DELETE metadata":
		delete(s.secrets, name)
		return noContent
	case action == "GET metadata":
		return data(http.StatusOK, found.metadata())
	}
	n, _ := strconv.Atoi(r.URL.Query().Get("version"))
	if n == 0 {
		n = len(found.versions)
	}
	if n > len(found.versions) || n <= max(0, len(found.versions)-keptVersions) {
		return refusal(http.StatusNotFound)
	}
	v := found.versions[n-1]
	if v.deleted != "" {
		return data(http.StatusNotFound, object{"data": nil, "metadata": v.metadata(n)})
	}
	return data(http.StatusOK, object{"data": v.data, "metadata": v.metadata(n)})
}

func (s *Server) writeSecret(r request, name string) answer {
	var in struct {
		Data    object `json:"data"`
		Options struct {
			CAS *int `json:"cas"`
		} `json:"options"`
	}
	found := s.secrets[name]
	if r.decode(&in); found == nil {
		found = new(secret)
	}
	if in.Data == nil {
		return refusal(http.StatusBadRequest, "no data provided")
	}
	if cas := in.Options.CAS; cas != nil && *cas != len(found.versions) {
		return refusal(http.StatusBadRequest, "check-and-set parameter did not match the current version")
	}
	v := &secretVersion{data: in.Data, created: stamp()}
	s.secrets[name], found.versions = found, append(found.versions, v)
	return data(http.StatusOK, v.metadata(len(found.versions)))
}

func (s *secret) metadata() object {
	versions := object{}
	for i, v := range s.versions {
		versions[strconv.Itoa(i+1)] = object{"created_time": v.created, "deletion_time": v.deleted, "destroyed": false}
	}
	return object{"cas_required": false, "created_time": s.versions[0].created, "current_metadata_version": 0, "current_version": len(s.versions),
		"custom_metadata": nil, "delete_version_after": "0s", "max_versions": 0, "metadata_cas_required": false, "oldest_version": 0,
		"updated_time": s.versions[len(s.versions)-1].created, "versions": versions}
}
