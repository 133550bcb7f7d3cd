package trust_test

import (
	"crypto/sha256"
	"encoding/base64"
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn"
	"github.com/keyturn/keyturn/key"
)

// This file keeps the worked examples of docs/history.md. They are written from that page
// alone, by forge_test.go, and the library must agree with each.

var update = flag.Bool("update", false, "rewrite "+vectorsPath)

const (
	vectorsPath  = "testdata/vectors.json"
	vectorsAbout = "Worked examples for docs/history.md. The lines of records, in order, are a valid history. " +
		"Each of downloads is judged against all of it. Each line of refused is to follow its first record. " +
		"message is hex. Signatures are hedged, so signing again gives another value."
)

type vectorFile struct {
	About     string           `json:"about"`
	Pin       string           `json:"pin"`
	Records   []recordVector   `json:"records"`
	Downloads []downloadVector `json:"downloads"`
	Refused   []refusedVector  `json:"refused"`
}

type recordVector struct {
	About     string `json:"about"`
	Canonical string `json:"canonical"`
	Digest    string `json:"digest"`
	Message   string `json:"message"`
	Line      string `json:"line"`
}

type downloadVector struct {
	About      string `json:"about"`
	Name       string `json:"name"`
	Content    string `json:"content"`
	Code       string `json:"code"`   // empty if it is valid
	Sealed     int    `json:"sealed"` // the record whose seal makes it valid
	Signatures string `json:"signatures"`
}

type refusedVector struct {
	About string `json:"about"`
	Code  string `json:"code"`
	Line  string `json:"line"`
}

func newRecordVector(about string, line []byte) recordVector {
	var parts struct {
		Record jsontext.Value `json:"record"`
	}
	must(0, json.Unmarshal(line, &parts))
	must(0, parts.Record.Canonicalize())
	var record body
	must(0, json.Unmarshal(parts.Record, &record))
	digest := sha256.Sum256(parts.Record)
	return recordVector{
		About:     about,
		Canonical: string(parts.Record),
		Digest:    fmt.Sprintf("sha256:%x", digest),
		Message:   fmt.Sprintf("%x00%x", record.Format, digest),
		Line:      string(line),
	}
}

// signatureFile writes a .ktsig from docs/signatures.md, for a name that needs no escapes.
func signatureFile(t *testing.T, signer key.Signer, name, content string) string {
	const signedAt = "2026-12-20T09:30:00Z"
	pub := signer.Public()
	subject := fmt.Sprintf(`{"catalog":"acme","name":%q,"sha256":%q}`, name, hexSHA256(content))
	statement := fmt.Sprintf(`{"algorithm":%q,"fingerprint":%q,"key_id":%q,"signed_at":%q,"subject":%q}`,
		pub.Algorithm(), pub.Fingerprint(), pub.ID(), signedAt, hexSHA256(subject))
	value := must(signer.Sign(t.Context(), []byte("keyturn-file-v1\x00"+statement)))
	return fmt.Sprintf("format = \"keyturn-file-v1\"\ncatalog = \"acme\"\nname = %q\nsha256 = %q\n", name, hexSHA256(content)) +
		fmt.Sprintf("[signature.%q]\nalgorithm = %q\nfingerprint = %q\nsigned_at = %q\nvalue = %q\n",
			pub.ID(), pub.Algorithm(), pub.Fingerprint(), signedAt, base64.StdEncoding.EncodeToString(value))
}

func makeVectors(t *testing.T) vectorFile {
	old, current, stranger := pool()[0], pool()[1], pool()[2]
	good, bad := fileSubject("app 1.0.tgz", "release 1.0\n"), fileSubject("app-1.1.tgz", "release 1.1\n")
	tag := "git " + hexSHA256("a tag without its signature") + " tag v1.0"

	first := newChain(oneMaintainer).keys(added(old, maintainer)).signedBy(old)
	whole := first.
		keys(listed(old, maintainer).revoked(), added(current, maintainer)).
		seals(append(entriesOf(good, bad), tag)...).signedBy(old, current).
		withdraws(withdrawal{entryOf(bad), "it corrupts databases"}).signedBy(current).
		signedBy(current).
		services(service(auditKey, "ledger:audit", "request")).
		seals("ledger "+hexSHA256("a tree's root")+" audit@1200").signedBy(current, auditKey)
	all := vectorFile{About: vectorsAbout, Pin: first.next.Previous}
	for i, about := range []string{
		"the first record",
		"a rotation that seals two files and a tag",
		"a withdrawal",
		"a record in the first format, after those in the second",
		"a service key, and a seal of its ledger",
	} {
		all.Records = append(all.Records, newRecordVector(about, whole.lines[i]))
	}

	download := func(about string, signer key.Signer, name, content, code string, sealed int) {
		all.Downloads = append(all.Downloads, downloadVector{about, name, content, code, sealed, signatureFile(t, signer, name, content)})
	}
	download("sealed, and signed by the revoked key", old, good.Name, "release 1.0\n", "", 2)
	download("not sealed, and signed by the current key", current, "app-2.0.tgz", "release 2.0\n", "", 0)
	download("sealed bytes under another name", old, "app-2.0.tgz", "release 1.0\n", "quorum-unmet", 0)
	download("other bytes under a sealed name", old, good.Name, "a backdoor\n", "quorum-unmet", 0)
	download("sealed, but signed by no key of the history", stranger, good.Name, "release 1.0\n", "quorum-unmet", 0)
	download("sealed, signed by the current key, and withdrawn", current, bad.Name, "release 1.1\n", "withdrawn", 0)

	refused := func(about, code string, c chain) {
		all.Refused = append(all.Refused, refusedVector{about, code, string(c.lines[1])})
	}
	wrong := wrongSealRecords(first, old)
	for _, about := range slices.Sorted(maps.Keys(wrong)) {
		refused(about, "history-malformed", wrong[about])
	}
	wrongServices := wrongServiceRecords(first, old)
	for _, about := range slices.Sorted(maps.Keys(wrongServices)) {
		refused(about, wrongServices[about].code, wrongServices[about].chain)
	}
	refused("a seal that nobody has signed", "history-quorum-unmet", first.seals(tag).signedBy())
	refused("a later format", "newer-format", first.format("keyturn-history-v3").signedBy(old))
	refused("signed as if in the first format", "history-altered",
		first.seals(tag).format(formatV1).editedAndSignedBy(formatV1, formatV2, old))
	return all
}

func TestPublishedVectors(t *testing.T) {
	if *update {
		text := must(json.Marshal(makeVectors(t), jsontext.WithIndent("  ")))
		must(0, os.WriteFile(vectorsPath, append(text, '\n'), 0o644))
	}
	var all vectorFile
	must(0, json.Unmarshal(must(os.ReadFile(vectorsPath)), &all, json.RejectUnknownMembers(true)))
	if fresh := makeVectors(t); len(all.Downloads) != len(fresh.Downloads) || len(all.Refused) != len(fresh.Refused) {
		t.Fatal("the vectors are out of date; run with -update")
	}

	var history strings.Builder
	for _, v := range all.Records {
		history.WriteString(v.Line + "\n")
		if v != newRecordVector(v.About, []byte(v.Line)) {
			t.Errorf("%s: its values do not follow from its line", v.About)
		}
	}
	for _, v := range all.Downloads {
		opts := keyturn.Options{Pin: all.Pin, History: []byte(history.String())}
		result, err := keyturn.Verify(v.Name, []byte(v.Content), []byte(v.Signatures), opts)
		if codeOf(err) != v.Code || result.Sealed != v.Sealed {
			t.Errorf("%s: got %v, and sealed in %d; want %q and %d", v.About, err, result.Sealed, v.Code, v.Sealed)
		}
	}
	for _, v := range all.Refused {
		t.Run(v.About, func(t *testing.T) {
			wantRefusal(t, []byte(all.Records[0].Line+"\n"+v.Line), v.Code, 2)
		})
	}
}
