package fakevault

import (
	"net/http/httptest"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

// steady reduces what differs from server to server to its type, or its form.
func steady(name string, v any) any {
	switch v := v.(type) {
	case object:
		for member, inner := range v {
			v[member] = steady(member, inner)
		}
	case []any:
		for i := range v {
			v[i] = steady(name, v[i])
		}
	case float64:
		if name == "server_time_utc" || name == "1" {
			return 0
		}
	case string:
		switch {
		case name == "signature" || name == "ciphertext" || name == "public_key":
			label := strings.LastIndex(v, ":") + 1
			return []any{v[:label], len(v)}
		case name == "warnings":
			return v[:40]
		case strings.HasSuffix(name, "_time") || slices.Contains([]string{"request_id", "version", "cluster_name", "cluster_id"}, name):
			return v != ""
		}
	}
	return v
}

func TestAgainstRecordedExchanges(t *testing.T) {
	var exchanges []struct {
		Name    string `json:"name"`
		Request struct {
			Method string         `json:"method"`
			Path   string         `json:"path"`
			Token  string         `json:"token"`
			Body   jsontext.Value `json:"body"`
		} `json:"request"`
		Response struct {
			Status int            `json:"status"`
			Body   jsontext.Value `json:"body"`
		} `json:"response"`
	}
	if err := json.Unmarshal(must(os.ReadFile(testenv.Vectors(t, "vault", "openbao-2.6.2.json"))), &exchanges); err != nil || len(exchanges) != 76 {
		t.Fatal(len(exchanges), err)
	}
	s := New(NoMLDSA)
	send := func(method, path, token, body string) *httptest.ResponseRecorder {
		w, r := httptest.NewRecorder(), httptest.NewRequest(method, path, strings.NewReader(body))
		r.Header.Set("X-Vault-Token", token)
		s.ServeHTTP(w, r)
		return w
	}
	s.AddToken("dummy-sign-only-token", "signer")
	for range 11 {
		send("POST", "/v1/secret/data/many", Token, `{"data":{}}`)
	}
	labeled := regexp.MustCompile(`vault:v\d+:[^"]+`)
	ours := map[string]string{} // for each recorded signature and ciphertext
	for _, x := range exchanges {
		w := send(x.Request.Method, x.Request.Path, x.Request.Token, labeled.ReplaceAllStringFunc(string(x.Request.Body), func(s string) string { return ours[s] }))
		ours[labeled.FindString(string(x.Response.Body))] = labeled.FindString(w.Body.String())
		var got, want any
		_ = json.Unmarshal(w.Body.Bytes(), &got) // no body leaves nil
		if err := json.Unmarshal(x.Response.Body, &want); err != nil || w.Code != x.Response.Status || !reflect.DeepEqual(steady("", got), steady("", want)) {
			t.Errorf("%s: got %d %v, want %d %v", x.Name, w.Code, got, x.Response.Status, want)
		}
	}
}
