package ledger_test

import (
	"crypto/sha3"
	"encoding/hex"
	"os"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/internal/testing/testenv"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/internal/ledgertest"
)

func TestWriterReproducesSignedBytes(t *testing.T) {
	var vectors struct {
		Entries []struct {
			File   string `json:"file"`
			Index  int    `json:"index"`
			Signed string `json:"signed_bytes_hex"`
		} `json:"entries"`
		Principal struct {
			Key      []byte         `json:"-"`
			KeyHex   string         `json:"commitment_key_hex"`
			Identity string         `json:"identity"`
			Claims   jsontext.Value `json:"claims"`
		} `json:"principal"`
	}
	data, err := os.ReadFile(testenv.Vectors(t, "ledger", "signed-bytes.json"))
	if err == nil {
		err = json.Unmarshal(data, &vectors)
	}
	if err == nil {
		vectors.Principal.Key, err = hex.DecodeString(vectors.Principal.KeyHex)
	}
	if err != nil || len(vectors.Entries) == 0 {
		t.Fatalf("read %d vectors: %v", len(vectors.Entries), err)
	}
	text := func(s *string) string {
		if s == nil {
			return ""
		}
		return *s
	}
	for _, v := range vectors.Entries {
		entries := ledgertest.Entries(t, ledger.OpenFile(testenv.Vectors(t, "ledger", v.File)))
		want := entries[v.Index]
		var prior *ledger.Entry
		if v.Index > 0 {
			prior = entries[v.Index-1]
		}
		event := ledger.Event{
			Type: want.EventType, Actor: want.Actor, Payload: want.Payload, EpisodeID: want.EpisodeID,
			CorrelationID: text(want.CorrelationID), CausationID: text(want.CausationID), TraceID: text(want.TraceID),
			SpanID: text(want.SpanID), ValidFrom: want.ValidFrom, ValidTo: text(want.ValidTo),
		}
		if want.SigFormatVersion == 2 {
			event.Principal = &ledger.Principal{KeyID: *want.PrincipalCommitmentKeyID}
		}
		if p := vectors.Principal; want.PrincipalBinding != nil {
			event.Principal.Key, event.Principal.Identity, event.Principal.Claims = p.Key, p.Identity, p.Claims
		}
		signer := writerVectorKey(t, "a")
		if want.MLDSA65Sig != nil {
			signer = writerPair(t, writerVectorKey(t, "h1"), ledgertest.Key(t, key.MLDSA65, "any"))
		}
		line, signed, err := ledger.WriteAs(signer, prior, event, want.EventID, want.SignerKeyID, want.Time())
		if err != nil || hex.EncodeToString(signed) != v.Signed {
			t.Errorf("%s, entry %d: signed %q, %v", v.File, v.Index, signed, err)
			continue
		}
		// Only the sample chain's private key is unknown.
		if got, err := ledger.ParseEntry(line); err != nil || got.Signature != want.Signature && v.File != "upstream/sample-chain.json" {
			t.Errorf("%s, entry %d: wrote %s, %v; want the signature %s", v.File, v.Index, line, err, want.Signature)
		}
	}
}

func writerVectorKey(t *testing.T, name string) key.Signer {
	t.Helper()
	seed := sha3.Sum256([]byte("ledger-vectors/" + name))
	k, err := key.NewPrivateKey(key.Ed25519, seed[:])
	if err != nil {
		t.Fatal(err)
	}
	return k
}
