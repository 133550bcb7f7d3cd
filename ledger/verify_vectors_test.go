package ledger

import (
	"bytes"
	"encoding/hex"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

type verifyVerdict struct {
	Expected string `json:"expected"`
	Index    *int64 `json:"first_failing_index"`
	Sequence *int64 `json:"first_failing_sequence"`
}

type verifyCase struct {
	verifyVerdict
	Name        string         `json:"name"`
	Kind        string         `json:"kind"`
	File        string         `json:"file"`
	Recommended *verifyVerdict `json:"recommended"`
	Keys        []struct {
		ID string `json:"key_id"`
		Ed string `json:"ed25519_pub"`
		ML string `json:"mldsa65_pub"`
	} `json:"keys"`
}

func (c verifyCase) pins(t *testing.T) (pins []Key) {
	for _, k := range c.Keys {
		alg, text := key.Ed25519, bytes.TrimSpace(treeVector(t, k.Ed))
		if k.ML != "" {
			alg, text = key.Hybrid, append(text, bytes.TrimSpace(treeVector(t, k.ML))...)
		}
		pins = append(pins, Key{ID: k.ID, Public: treeMust(key.NewPublicKey(alg, treeMust(hex.AppendDecode(nil, text))))})
	}
	return pins
}

func verifyVerdictOf(result Result, err error) verifyVerdict {
	verdict := verifyVerdict{"valid", result.FailingIndex, result.FailingSequence}
	if err != nil || !result.OK {
		verdict.Expected = map[fault.Kind]string{fault.Verification: "invalid", fault.Malformed: "malformed"}[fault.From(err, 0, "").Kind]
	}
	return verdict
}

// verifyAsLines puts each entry of an export on one line, without parsing it.
func verifyAsLines(t *testing.T, export []byte) (lines []byte) {
	oneLine := strings.NewReplacer("\n", "", "\r", "")
	if !bytes.HasPrefix(export, []byte("[")) {
		return []byte(oneLine.Replace(string(export)))
	}
	if err := ReadFrom("", bytes.NewReader(export)).Scan(t.Context(), func(r Record) error {
		lines = append(lines, oneLine.Replace(string(r.JSON))+"\n"...)
		return nil
	}); err != nil {
		t.Fatal(err)
	}
	return lines
}

func TestVerifyVectors(t *testing.T) {
	warnings := map[string][]string{
		"warn-sequence-gap":            {"sequence-gap"},
		"warn-clock-backwards":         {"clock-backwards"},
		"warn-extra-members":           {"unknown-member"},
		"rotation-planned-pending":     {"rotation-open"},
		"rotation-planned-no-complete": {"rotation-open"},
	}
	for _, c := range treeVectorJSON[[]verifyCase](t, "cases.json") {
		if c.Kind != "chain" {
			continue
		}
		t.Run(c.Name, func(t *testing.T) {
			want := c.verifyVerdict
			switch {
			case c.Recommended != nil:
				want = *c.Recommended
			case c.Name == "hybrid-mixed-scheme": // its note allows naming the entry
				want.Index, want.Sequence = new(int64(1)), new(int64(2))
			}
			export := treeVector(t, c.File)
			for form, data := range map[string][]byte{"array": export, "lines": verifyAsLines(t, export)} {
				result, err := Verify(t.Context(), ReadFrom(c.File, bytes.NewReader(data)), c.pins(t), VerifyOptions{})
				if !reflect.DeepEqual(verifyVerdictOf(result, err), want) {
					t.Errorf("%s: got %v; want %s", form, err, want.Expected)
				}
				if got := verifyWarnings(result); result.OK && !slices.Equal(got, warnings[c.Name]) {
					t.Errorf("%s: warnings %v, want %v", form, got, warnings[c.Name])
				}
			}
		})
	}
}

func TestVerifyVectorsWithOneBareKey(t *testing.T) {
	for _, c := range treeVectorJSON[[]verifyCase](t, "cases.json") {
		if c.Kind != "chain" || len(c.Keys) != 1 {
			continue
		}
		var verdicts []verifyVerdict
		for _, pins := range [][]Key{c.pins(t), {{Public: c.pins(t)[0].Public}}} {
			verdicts = append(verdicts, verifyVerdictOf(Verify(t.Context(), ReadFrom("", bytes.NewReader(treeVector(t, c.File))), pins, VerifyOptions{})))
		}
		if !reflect.DeepEqual(verdicts[0], verdicts[1]) {
			t.Errorf("%s: the verdict depends on the key's id", c.Name)
		}
	}
}

func TestPayloadVectors(t *testing.T) {
	for _, v := range treeVectorJSON[[]struct {
		Input     string `json:"input"`
		Canonical string `json:"canonical"`
		Hash      Digest `json:"payload_hash"`
	}](t, "payload-hash.json") {
		got, err := canonicalPayload([]byte("x"), []byte(v.Input), false)
		if err != nil || string(got) != "x"+v.Canonical {
			t.Errorf("%s: got %s, %v; want %s", v.Input, got, err, v.Canonical)
		}
		p, e := parser{text: v.Input}, new(parsedEntry)
		if err := p.member(e, "payload"); err != nil || e.payloadDigest != v.Hash {
			t.Errorf("%s: hashes to %s, %v; want %s", v.Input, e.payloadDigest, err, v.Hash)
		}
	}
}

func TestEntrySignedBytesVectors(t *testing.T) {
	vectors := treeVectorJSON[struct {
		Entries []struct {
			File   string `json:"file"`
			Index  int    `json:"index"`
			Signed string `json:"signed_bytes_hex"`
			Digest Digest `json:"digest"`
		} `json:"entries"`
	}](t, "signed-bytes.json")
	if len(vectors.Entries) == 0 {
		t.Fatal("no vectors")
	}
	for _, v := range vectors.Entries {
		e := treeMust(ParseEntry(bytes.Split(verifyAsLines(t, treeVector(t, v.File)), []byte("\n"))[v.Index]))
		if got := treeMust(e.appendSigned(nil)); hex.EncodeToString(got) != v.Signed || treeMust(e.Digest()) != v.Digest {
			t.Errorf("%s, entry %d: signed bytes are %s", v.File, v.Index, got)
		}
	}
}
