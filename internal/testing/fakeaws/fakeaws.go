// Package fakeaws imitates the parts of AWS KMS and Secrets Manager that keyturn
// uses, with the limits that AWS documents. It has never been compared with AWS.
// Its ML-DSA is not the library that keyturn uses.
package fakeaws

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/pem"
	"net/http"
	"path/filepath"
	"regexp"
	"strings"
	"sync"

	"filippo.io/mldsa"
	"filippo.io/mldsa/mldsacrypto"
	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/key"
)

// The credentials that the server accepts. It checks the id, and no signature.
const (
	accessKey    = "AKIADUMMY"
	SessionToken = "dummy-session-token"
)

// Env returns the NAME=value pairs that send the SDK to a server at that URL, and
// keep it from any real settings. dir holds no AWS files.
func Env(url, dir string) []string {
	return []string{
		"AWS_ENDPOINT_URL=" + url, "AWS_ENDPOINT_URL_KMS=" + url, "AWS_ENDPOINT_URL_SECRETS_MANAGER=" + url, "AWS_IGNORE_CONFIGURED_ENDPOINT_URLS=false",
		"AWS_REGION=eu-west-1", "AWS_PROFILE=", "AWS_EC2_METADATA_DISABLED=true",
		"AWS_ACCESS_KEY_ID=" + accessKey, "AWS_SECRET_ACCESS_KEY=dummy", "AWS_SESSION_TOKEN=" + SessionToken,
		"AWS_CONFIG_FILE=" + filepath.Join(dir, "config"), "AWS_SHARED_CREDENTIALS_FILE=" + filepath.Join(dir, "credentials"),
	}
}

// A Server is an [http.Handler] for both services. The zero value is ready.
type Server struct {
	keys    sync.Map // region and ARN or alias to *kmsKey
	secrets sync.Map // region and ARN or name to *secret
}

type kmsKey struct {
	arn, spec string
	signer    crypto.Signer
	spki      []byte
}

type secret struct{ arn, version, value string }

type input struct {
	KeyID                                            string `json:"KeyId"`
	SecretID                                         string `json:"SecretId"`
	VersionID                                        string `json:"VersionId"`
	KeySpec, KeyUsage, MessageType, SigningAlgorithm string
	Name, SecretString, ClientRequestToken           string
	Message                                          []byte
}

type object = map[string]any

// Alias points alias/NAME at a key.
func (s *Server) Alias(name, arn string) {
	region := strings.Split(arn, ":")[3]
	k, _ := s.keys.Load(region + arn)
	s.keys.Store(region+"alias/"+name, k)
}

// Refuse answers as AWS does, with a message that quotes the request's token.
func Refuse(w http.ResponseWriter, r *http.Request, status int, code string) {
	w.WriteHeader(status)
	_ = json.MarshalWrite(w, object{"__type": code, "message": "refused: " + r.Header.Get("X-Amz-Security-Token")})
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/x-amz-json-1.1")
	scope := regexp.MustCompile(`Credential=` + accessKey + `/\d+/([^/]+)/`).FindStringSubmatch(r.Header.Get("Authorization"))
	var in input
	out, code := object(nil), "UnrecognizedClientException"
	if scope != nil && json.UnmarshalRead(r.Body, &in) == nil {
		out, code = s.answer(r.Header.Get("X-Amz-Target"), scope[1], in)
	}
	if code != "" {
		Refuse(w, r, http.StatusBadRequest, code)
		return
	}
	_ = json.MarshalWrite(w, out)
}

func (s *Server) answer(target, region string, in input) (out object, code string) {
	switch target {
	case "TrentService.CreateKey":
		k := newKey(in.KeySpec)
		if k == nil || in.KeyUsage != "SIGN_VERIFY" {
			return nil, "ValidationException"
		}
		k.arn = "arn:aws:kms:" + region + ":111122223333:key/" + strings.ToLower(rand.Text())
		s.keys.Store(region+k.arn, k)
		return object{"KeyMetadata": object{"Arn": k.arn, "KeyId": filepath.Base(k.arn), "KeySpec": k.spec}}, ""
	case "TrentService.GetPublicKey", "TrentService.Sign":
		found, _ := s.keys.Load(region + in.KeyID)
		k, ok := found.(*kmsKey)
		if !ok {
			return nil, "NotFoundException"
		} else if target == "TrentService.Sign" {
			return k.sign(in)
		}
		return object{"KeyId": k.arn, "KeySpec": k.spec, "KeyUsage": "SIGN_VERIFY", "PublicKey": k.spki}, ""
	case "secretsmanager.CreateSecret":
		if !regexp.MustCompile(`^[\w/+=.@-]{1,512}$`).MatchString(in.Name) || len(in.SecretString) > 65536 || len(in.ClientRequestToken) < 32 {
			return nil, "ValidationException"
		}
		fresh := &secret{"arn:aws:secretsmanager:" + region + ":111122223333:secret:" + in.Name + "-" + rand.Text()[:6], in.ClientRequestToken, in.SecretString}
		found, _ := s.secrets.LoadOrStore(region+in.Name, fresh)
		stored := found.(*secret)
		if stored.version != fresh.version {
			return nil, "ResourceExistsException"
		}
		s.secrets.Store(region+stored.arn, stored)
		return object{"ARN": stored.arn, "Name": in.Name, "VersionId": stored.version}, ""
	case "secretsmanager.GetSecretValue":
		found, _ := s.secrets.Load(region + in.SecretID)
		stored, ok := found.(*secret)
		if !ok || in.VersionID != "" && in.VersionID != stored.version {
			return nil, "ResourceNotFoundException"
		}
		return object{"ARN": stored.arn, "VersionId": stored.version, "SecretString": stored.value}, ""
	}
	return nil, "UnknownOperationException"
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newKey(spec string) *kmsKey {
	k := &kmsKey{spec: spec}
	var public *key.PublicKey
	if parameters, ok := map[string]mldsa.Parameters{"ML_DSA_44": mldsa.MLDSA44(), "ML_DSA_65": mldsa.MLDSA65(), "ML_DSA_87": mldsa.MLDSA87()}[spec]; ok {
		private := must(mldsa.GenerateKey(parameters))
		k.signer, public = private, must(key.NewPublicKey(key.Algorithm(parameters.String()), private.PublicKey().Bytes()))
	} else if spec == "ECC_NIST_EDWARDS25519" {
		raw, private, _ := ed25519.GenerateKey(nil)
		k.signer, public = private, must(key.NewPublicKey(key.Ed25519, raw))
	} else {
		return nil
	}
	block, _ := pem.Decode(must(public.MarshalPEM()))
	k.spki = block.Bytes
	return k
}

func (k *kmsKey) sign(in input) (out object, code string) {
	_, ed := k.signer.(ed25519.PrivateKey)
	var hash crypto.Hash
	switch {
	case in.SigningAlgorithm != map[bool]string{true: "ED25519_SHA_512", false: "ML_DSA_SHAKE_256"}[ed]:
		return nil, "InvalidKeyUsageException"
	case in.MessageType == "EXTERNAL_MU" && !ed && len(in.Message) == 64:
		hash = mldsacrypto.MLDSAMu
	case in.MessageType != "RAW" || len(in.Message) < 1 || len(in.Message) > 4096:
		return nil, "ValidationException"
	}
	return object{"KeyId": k.arn, "SigningAlgorithm": in.SigningAlgorithm, "Signature": must(k.signer.Sign(nil, in.Message, hash))}, ""
}
