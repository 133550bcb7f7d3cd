// Package fakeaws imitates the parts of AWS KMS and Secrets Manager that keyturn
// uses, with the limits that AWS documents. It has never been compared with AWS.
// Its ML-DSA is not the library that keyturn uses.
package fakeaws

import (
	"net/http"
	"path/filepath"
	"regexp"
	"sync"
	"sync/atomic"

	"github.com/go-json-experiment/json"
)

// The credentials that the server accepts. It checks the id, and no signature.
const (
	accessKey    = "AKIADUMMY"
	SessionToken = "dummy-session-token"
)

const account = "111122223333"

// credentialScope finds the region in the Authorization header of a request with our access key.
var credentialScope = regexp.MustCompile(`Credential=` + accessKey + `/\d+/([^/]+)/`)

// Env returns the NAME=value pairs that send the SDK to a server at that URL, and
// keep it from any real settings. dir holds no AWS files.
func Env(url, dir string) []string {
	return []string{
		"AWS_ENDPOINT_URL=" + url,
		"AWS_ENDPOINT_URL_KMS=" + url,
		"AWS_ENDPOINT_URL_SECRETS_MANAGER=" + url,
		"AWS_IGNORE_CONFIGURED_ENDPOINT_URLS=false",
		"AWS_REGION=eu-west-1",
		"AWS_PROFILE=",
		"AWS_EC2_METADATA_DISABLED=true",
		"AWS_ACCESS_KEY_ID=" + accessKey,
		"AWS_SECRET_ACCESS_KEY=dummy",
		"AWS_SESSION_TOKEN=" + SessionToken,
		"AWS_CONFIG_FILE=" + filepath.Join(dir, "config"),
		"AWS_SHARED_CREDENTIALS_FILE=" + filepath.Join(dir, "credentials"),
	}
}

// A Server is an [http.Handler] for both services. The zero value is ready.
type Server struct {
	keys    sync.Map // region and ARN or alias to *kmsKey
	secrets sync.Map // region and ARN or name to *secret
	denied  sync.Map // has the names of actions
	lag     atomic.Int64
}

// An input has the members of every request that the server knows.
type input struct {
	// KMS
	KeyID            string `json:"KeyId"`
	KeySpec          string
	KeyUsage         string
	Message          []byte
	MessageType      string
	SigningAlgorithm string

	// Secrets Manager
	SecretID           string `json:"SecretId"`
	VersionID          string `json:"VersionId"`
	KMSKeyID           string `json:"KmsKeyId"`
	Name               string
	SecretString       string
	ClientRequestToken string
}

type object = map[string]any

// Refuse answers as AWS does, with a message that quotes the request's token.
func Refuse(w http.ResponseWriter, r *http.Request, status int, code string) {
	w.WriteHeader(status)
	_ = json.MarshalWrite(w, object{"__type": code, "message": "refused: " + r.Header.Get("X-Amz-Security-Token")})
}

// ServeHTTP answers one call to either service.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/x-amz-json-1.1")
	out, code := s.answer(r)
	if code != "" {
		Refuse(w, r, http.StatusBadRequest, code)
		return
	}
	_ = json.MarshalWrite(w, out)
}

// answer returns the result of a call, or else the code of AWS's refusal.
func (s *Server) answer(r *http.Request) (out object, code string) {
	scope := credentialScope.FindStringSubmatch(r.Header.Get("Authorization"))
	if scope == nil {
		return nil, "UnrecognizedClientException"
	}
	region := scope[1]
	var in input
	if err := json.UnmarshalRead(r.Body, &in); err != nil {
		return nil, "UnrecognizedClientException"
	}
	switch r.Header.Get("X-Amz-Target") {
	case "TrentService.CreateKey":
		return s.createKey(region, in)
	case "TrentService.GetPublicKey":
		return s.getPublicKey(region, in)
	case "TrentService.Sign":
		return s.sign(region, in)
	case "secretsmanager.CreateSecret":
		return s.createSecret(region, in)
	case "secretsmanager.GetSecretValue":
		return s.getSecretValue(region, in)
	default:
		return nil, "UnknownOperationException"
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
