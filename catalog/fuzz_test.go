package catalog_test

import (
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// FuzzVerify puts a document in the place of a signed atom.toml, and of a signature file: by
// itself, and with the real signatures after it, so that some of the results are valid.
func FuzzVerify(f *testing.F) {
	const signatureFile = "app.tar.gz.ktsig"
	x := newSigned(f)
	c := x.open()
	atom := x.target(atomDir)
	file := x.target("app.tar.gz")
	signedMetadata := metadataOf(x.read(atomPath))
	signedSubject := x.ok(c.Verify(file, catalog.VerifyOptions{})).Subject

	atomHead, atomTables := splitAtSignatures(x.read(atomPath))
	fileHead, fileTables := splitAtSignatures(x.read(signatureFile))
	f.Add(atomHead)
	f.Add(fileHead)
	f.Add(atomHead + atomTables)
	f.Add(atomTOML + "[signature.x]\nvalue = \"AA==\"\nalgorithm = 1\n")
	f.Add("format = \"keyturn-file-v1\"\ncatalog = \"acme\"\nname = \"app.tar.gz\"\nsha256 = \"\"\nsignature = {a = {}}\n")
	f.Fuzz(func(t *testing.T, document string) {
		x := fixture{t, x.root}
		verify := func(target catalog.Target, path, document string) catalog.Result {
			x.check(os.Remove(x.path(path))) // overwriting would wait for the disk
			x.write(path, document)
			r := c.Verify(target, catalog.VerifyOptions{})
			if r.Valid == (len(r.Errors) > 0) {
				t.Errorf("%s: valid = %v, with the errors %v", path, r.Valid, r.Errors)
			}
			return r
		}
		for _, document := range []string{document, document + atomTables} {
			if verify(atom, atomPath, document).Valid && !reflect.DeepEqual(metadataOf(document), signedMetadata) {
				t.Error("an atom is valid with metadata that nobody signed")
			}
		}
		for _, document := range []string{document, document + fileTables} {
			if r := verify(file, signatureFile, document); r.Valid && r.Subject != signedSubject {
				t.Error("a file is valid under a subject that nobody signed")
			}
		}
	})
}

func splitAtSignatures(document string) (head, tables string) {
	at := strings.Index(document, "[signature.")
	return document[:at], document[at:]
}

// metadataOf returns what the TOML library reads in a document, without its signatures.
func metadataOf(document string) map[string]any {
	decoded, _, err := text.Decode([]byte(document))
	if err != nil {
		return nil
	}
	var members map[string]any
	if toml.Unmarshal(decoded, &members) != nil {
		return nil
	}
	delete(members, "signature")
	return members
}
