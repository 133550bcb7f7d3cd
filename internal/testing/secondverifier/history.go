package secondverifier

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

var versionForm = whole(`[1-9]\d*`)

func (v *verifier) read(path string) ([]byte, error) { return os.ReadFile(filepath.Join(v.Root, path)) }

func (v *verifier) checkHistory() {
	data, _ := v.read("ATOMS.history.jsonl") // a missing file has no records
	v.need("file-size", len(data) <= 256<<20)
	data, ok := decode(data)
	if !v.need("encoding", ok) {
		return
	}
	for line := range bytes.Lines(data) {
		if len(bytes.TrimSpace(line)) > 0 {
			v.addLine(line)
		}
		if v.broken != nil {
			return
		}
	}
	v.need("not-empty", len(v.digests) > 0)
	v.need("pin", v.Pin == "" || slices.Contains(v.digests, v.Pin))
	v.need("seen", v.SeenVersion == 0 || slices.Index(v.digests, v.SeenDigest) == v.SeenVersion-1)
	v.need("fresh", !v.hasExpired(v.last))
}

func (v *verifier) addLine(data []byte) {
	var line any
	if !v.need("json", json.Unmarshal(data, &line) == nil) {
		return
	}
	v.checkShape("line", line)
	if v.broken != nil {
		return
	}
	v.need("line-size", len(data) <= 64<<20)
	v.need("line-commas", bytes.Count(data, []byte(",")) <= 250_000)
	record := as[object](as[object](line)["record"])
	v.checkValues(record)

	var asWritten struct {
		Record struct {
			Version jsontext.Value `json:"version"`
		} `json:"record"`
	}
	_ = json.Unmarshal(data, &asWritten) // it has been read once already
	version := string(asWritten.Record.Version)
	if v.need("version-form", versionForm.MatchString(version)) {
		v.checkPlace(version, text(record["previous"]))
	}
	v.apply(record, as[[]any](as[object](line)["signatures"]))
}

func (v *verifier) checkPlace(version, previous string) {
	if !v.need("sequence", version == strconv.Itoa(len(v.digests)+1)) {
		return
	}
	if len(v.digests) == 0 {
		v.need("link", previous == "")
		return
	}
	v.need("link", readHash(previous) == readHash(v.digests[len(v.digests)-1]))
}

func (v *verifier) apply(record object, signatures []any) {
	values := map[string][]byte{}
	for _, signature := range signatures {
		fingerprint, value, ok := readSignature(as[object](signature))
		if !v.need("signature-form", ok) {
			return
		}
		v.need("signature-once", values[fingerprint] == nil)
		values[fingerprint] = value
	}
	v.need("quorum-before", v.last == nil || v.approves(values))
	v.last = record
	mustSign := slices.Concat(v.applyEntries(record["keys"], false), v.applyEntries(record["service_keys"], true))
	v.need("quorum-after", v.approves(values))
	for _, e := range mustSign {
		v.need("key-proof", values[e.get("fingerprint")] != nil)
	}

	digest := sha256.Sum256(jcs(record))
	v.digests = append(v.digests, fmt.Sprintf("sha256:%x", digest))
	message := append([]byte(text(record["format"])+"\x00"), digest[:]...)
	for fingerprint, value := range values {
		e := v.byFingerprint(fingerprint)
		maySign := e != nil && (!e.isService || slices.Contains(mustSign, e))
		v.need("signature-intact", maySign && verifies(e.get("algorithm"), e.public, message, value))
	}

	services := 0
	for _, e := range v.order {
		if e.isService {
			services++
		}
	}
	v.need("totals", len(v.order)-services <= 50_000 && services <= 10_000 && v.subjects <= 1_000_000)
}

// approves reports whether the keys with those fingerprints meet the present key-history rule.
func (v *verifier) approves(signatures map[string][]byte) bool {
	var signers []*entry
	for fingerprint := range signatures {
		e := v.byFingerprint(fingerprint)
		if e != nil && !e.isService && v.whyNotInForce(e) == "" {
			signers = append(signers, e)
		}
	}
	return meets(v.ruleOrMaintainer("key-history"), signers)
}
