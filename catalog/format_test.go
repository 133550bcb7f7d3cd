package catalog_test

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"path"
	"strings"
	"testing"

	"filippo.io/mldsa"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/pelletier/go-toml/v2"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// This file holds package catalog to docs/signatures.md with a second verifier,
// which must use nothing but that page and outside libraries.

var update = flag.Bool("update", false, "rewrite "+vectorsPath)

const (
	vectorsPath   = "testdata/vectors.json"
	vectorsFormat = "keyturn-vectors-v1"
	vectorsAbout  = "Worked examples for docs/signatures.md. Keys of files are paths below the catalog, and values " +
		"their UTF-8 content before signing. Signing writes document to document_path. seed and message " +
		"are hex, public_key is base64. Signatures are hedged, so signing again gives another value."
	atomFormat = "keyturn-atom-v1"
	fileFormat = "keyturn-file-v1"
)

type vectorFile struct {
	Format    string   `json:"format"`
	About     string   `json:"about"`
	Catalog   string   `json:"catalog"`
	Algorithm string   `json:"algorithm"`
	Seed      string   `json:"seed"`
	PublicKey string   `json:"public_key"`
	Vectors   []vector `json:"vectors"`
}

type vector struct {
	Name         string            `json:"name"`
	Format       string            `json:"format"`
	Target       string            `json:"target"`
	Files        map[string]string `json:"files"`
	DocumentPath string            `json:"document_path"`
	Document     string            `json:"document"`
	derived
}

// derived is what a verifier computes on its way to checking a signature.
type derived struct {
	Subject       string `json:"subject"`
	SubjectSHA256 string `json:"subject_sha256"`
	Message       string `json:"message"`
}

func hexSHA256(s string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(s))) }

func jcs(value any) string {
	text := jsontext.Value(must(json.Marshal(value)))
	if err := text.Canonicalize(); err != nil {
		panic(err)
	}
	return string(text)
}

// secondVerify checks the one signature of a vector, from its files and document alone.
func secondVerify(v vector, catalogName string, pub *mldsa.PublicKey) (derived, error) {
	source := []byte(strings.ReplaceAll(v.Document, "\r\n", "\n"))
	var metadata map[string]any
	var signed struct{ Signature map[string]map[string]string }
	if err := errors.Join(toml.Unmarshal(source, &metadata), toml.Unmarshal(source, &signed)); err != nil {
		return derived{}, err
	}
	delete(metadata, "signature")

	var d derived
	if v.Format == atomFormat {
		hashes := map[string]string{}
		for name, content := range v.Files {
			if rel, ok := strings.CutPrefix(name, v.Target+"/"); ok && rel != "atom.toml" {
				hashes[rel] = hexSHA256(content)
			}
		}
		d.Subject = jcs(map[string]any{"files": hashes, "metadata": metadata})
	} else {
		d.Subject = jcs(map[string]string{
			"catalog": catalogName, "name": path.Base(v.Target), "sha256": hexSHA256(v.Files[v.Target]),
		})
	}
	d.SubjectSHA256 = hexSHA256(d.Subject)

	fingerprint := hexSHA256(string(pub.Bytes()))
	id := "key-" + fingerprint[:16]
	table := signed.Signature[id]
	a := strings.ToUpper(strings.TrimSpace(table["algorithm"]))
	f := strings.TrimPrefix(strings.ToLower(strings.TrimSpace(table["fingerprint"])), "sha256:")
	if len(table) != 4 || a != pub.Parameters().String() || f != fingerprint {
		return d, fmt.Errorf("no table of four strings that fits %s", id)
	}
	message := []byte(v.Format + "\x00" + jcs(map[string]string{
		"algorithm": a, "fingerprint": f, "key_id": id, "signed_at": table["signed_at"], "subject": d.SubjectSHA256,
	}))
	d.Message = hex.EncodeToString(message)
	value, err := base64.StdEncoding.Strict().DecodeString(table["value"])
	if err != nil {
		return d, err
	}
	if err := mldsa.Verify(pub, message, value, nil); err != nil {
		return d, err
	}
	if v.Format == fileFormat {
		format := metadata["format"]
		delete(metadata, "format")
		if format != fileFormat || jcs(metadata) != d.Subject {
			return d, errors.New("the signature file does not repeat the subject")
		}
	}
	return d, nil
}

const smallAtom = `id           = "acme/note/hello"
version      = "1.0.0"
content_hash = ""
lifecycle    = "draft"
created_at   = "2026-05-24T00:00:00Z"

[spec]
asset = "hello.md"
`

// U+FF5E sorts before U+1F511 in UTF-8 and after it in UTF-16, which RFC 8785 uses.
const awkwardAtom = smallAtom + `# Not signed.
markup     = "<a href='x'>&amp;</a> \\ \" /"
separators = "` + "\u2028" + `\u2029"
controls   = "\u0000\u0001\b\t\n\f\r\u001f\u007f\u0080"
escaped    = "a\r\nb"
"\u00e9"   = "composed"
"e\u0301"  = "decomposed"
"\uFF5E"   = "last in UTF-16"
"🔑"       = "\U0001F511"
""         = "empty key"
integers   = [0, -0, +7, 1_000, 0xff, 0o17, 0b101, 9007199254740991, -9007199254740991]
mixed      = [true, false, "x", [], [[1], {}], {b = 1, a.c = 2}]
basic      = """
one
two \
    joined"""
literal    = '''
C:\one
two
'''

[spec.nested.deeper]
signature = "only the top-level one is left out"

[empty]

[[revision]]
number = 2
[revision.by]
name = "é"

[[revision]]
number = 1
[[revision.note]]
text = "inner"
`

func unsignedVectors() []vector {
	const dir = "compositions/note/hello@1.0.0"
	atom := func(name, source string, more ...string) vector {
		files := map[string]string{dir + "/atom.toml": source, dir + "/hello.md": "# Hello\n"}
		for _, file := range more {
			files[dir+"/"+file] = file + "\r\n"
		}
		return vector{Name: name, Format: atomFormat, Target: dir, Files: files, DocumentPath: dir + "/atom.toml"}
	}
	file := func(name, target, content string) vector {
		files := map[string]string{target: content}
		return vector{Name: name, Format: fileFormat, Target: target, Files: files, DocumentPath: target + ".ktsig"}
	}
	return []vector{
		atom("atom", smallAtom),
		atom("atom with awkward names and values", awkwardAtom, ".hidden", "a&b.txt", "más/\uFF5E", "más/🔑", "x\u2028y"),
		atom("atom with CRLF line ends", strings.ReplaceAll(awkwardAtom, "\n", "\r\n")),
		file("file", "app-1.0.tar.gz", "release 1.0\n"),
		file("empty file with an awkward name", "dist/más & 🔑\u2028.bin", ""),
	}
}

func vectorFixture(t *testing.T, signer key.Signer, v vector) fixture {
	f := fixture{t, t.TempDir()}
	f.write("ATOMS.yml", "name: acme\nkeys:\n"+entry(signer, trust.Maintainer, ""))
	for name, content := range v.Files {
		f.write(name, content)
	}
	return f
}

// signVector has package catalog sign v, and the second verifier check it and derive the rest.
func signVector(t *testing.T, signer key.Signer, params mldsa.Parameters, v vector) vector {
	t.Helper()
	f := vectorFixture(t, signer, v)
	f.ok(f.sign(v.Target, signer))
	v.Document = f.read(v.DocumentPath)
	var err error
	if v.derived, err = secondVerify(v, "acme", must(mldsa.NewPublicKey(params, signer.Public().Bytes()))); err != nil {
		t.Fatalf("%s: %v\nsubject: %s", v.Name, err, v.Subject)
	}
	return v
}

func TestSecondVerifierAcceptsWhatWeSign(t *testing.T) {
	for alg, params := range map[key.Algorithm]mldsa.Parameters{
		key.MLDSA44: mldsa.MLDSA44(), key.MLDSA65: mldsa.MLDSA65(), key.MLDSA87: mldsa.MLDSA87(),
	} {
		t.Run(string(alg), func(t *testing.T) {
			signer := must(key.NewPrivateKey(alg, make([]byte, 32)))
			for _, v := range unsignedVectors() {
				if size := len(signVector(t, signer, params, v).Message) / 2; size >= 1024 {
					t.Errorf("%s: the message has %d bytes", v.Name, size)
				}
			}
		})
	}
}

func writeVectors(t *testing.T) {
	seed, _ := maintainer.Seed()
	all := vectorFile{
		Format: vectorsFormat, About: vectorsAbout, Catalog: "acme", Algorithm: "ML-DSA-65",
		Seed: hex.EncodeToString(seed), PublicKey: base64.StdEncoding.EncodeToString(maintainer.Public().Bytes()),
	}
	for _, v := range unsignedVectors() {
		all.Vectors = append(all.Vectors, signVector(t, maintainer, mldsa.MLDSA65(), v))
	}
	text := must(json.Marshal(all, json.Deterministic(true), jsontext.WithIndent("  "), jsontext.EscapeForJS(true)))
	if err := os.WriteFile(vectorsPath, append(text, '\n'), 0o644); err != nil {
		t.Fatal(err)
	}
}

func TestPublishedVectors(t *testing.T) {
	if *update {
		writeVectors(t)
	}
	var all vectorFile
	if err := json.Unmarshal(must(os.ReadFile(vectorsPath)), &all, json.RejectUnknownMembers(true)); err != nil {
		t.Fatal(err)
	}
	inputs := unsignedVectors()
	if all.Format != vectorsFormat || len(all.Vectors) != len(inputs) {
		t.Fatalf("%s is %q with %d vectors; want %q with %d", vectorsPath, all.Format, len(all.Vectors), vectorsFormat, len(inputs))
	}
	seed := must(hex.DecodeString(all.Seed))
	signer := must(key.NewPrivateKey(must(key.ParseAlgorithm(all.Algorithm)), seed))
	pub := must(mldsa.NewPrivateKey(mldsa.MLDSA65(), seed)).PublicKey()
	if base64.StdEncoding.EncodeToString(pub.Bytes()) != all.PublicKey {
		t.Fatal("the seed does not give the public key")
	}

	for i, v := range all.Vectors {
		t.Run(v.Name, func(t *testing.T) {
			if !maps.Equal(v.Files, inputs[i].Files) {
				t.Error("the input files have changed; run with -update")
			}
			if got, err := secondVerify(v, all.Catalog, pub); err != nil || got != v.derived {
				t.Errorf("second verifier: %v\n got %+v\nwant %+v", err, got, v.derived)
			}
			f := vectorFixture(t, signer, v)
			f.write(v.DocumentPath, v.Document)
			if got := f.ok(f.verify(v.Target)).Subject; got != v.SubjectSHA256 {
				t.Errorf("subject = %s, want %s", got, v.SubjectSHA256)
			}

			f.replace(v.DocumentPath, `signed_at   = "2`, `signed_at   = "1`)
			_ = f.fails(f.verify(v.Target), fault.Verification, "quorum-unmet")
			v.Document = f.read(v.DocumentPath)
			if _, err := secondVerify(v, all.Catalog, pub); err == nil {
				t.Error("the second verifier accepts an altered signed_at")
			}
		})
	}
}
