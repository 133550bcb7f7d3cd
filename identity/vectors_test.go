package identity

import (
	"encoding/hex"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/internal/testing/testenv"
	"github.com/keyturn/keyturn/key"
)

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.DecodeString(string(text))
	return err
}

func (h hexBytes) key() *key.PublicKey { return must(key.NewPublicKey(key.Ed25519, h)) }
func (h hexBytes) keys() Keys          { return must(fromSecret(h)) }

func load[T any](t *testing.T, name string, count int) (cases []T) {
	t.Helper()
	if err := json.Unmarshal(must(os.ReadFile(testenv.Vectors(t, "dns", name))), &cases); err != nil || len(cases) != count {
		t.Fatalf("%s: %d cases, want %d: %v", name, len(cases), count, err)
	}
	return cases
}

type recordVector struct {
	Description string   `json:"description"`
	Wire        hexBytes `json:"expected_wire_hex"`
	Result      string   `json:"expected_parse_result"`
	Now         int64    `json:"verify_with_now"`
	MaxAge      int64    `json:"verify_with_max_age_seconds"`
	WantRevoked hexBytes `json:"verify_with_expected_revoked_spk_hex"`
	OldSeed     hexBytes `json:"old_seed_hex"`
	NewSeed     hexBytes `json:"new_seed_hex"`
	RevokedSeed hexBytes `json:"revoked_seed_hex"`
	Seed        hexBytes `json:"identity_seed_hex"`
	In          *struct {
		Subject  string      `json:"subject"`
		Type     SubjectType `json:"subject_type"`
		Old      hexBytes    `json:"old_spk_hex"`
		New      hexBytes    `json:"new_spk_hex"`
		Revoked  hexBytes    `json:"revoked_spk_hex"`
		Key      hexBytes    `json:"ed25519_spk_hex"`
		X25519   hexBytes    `json:"x25519_pk_hex"`
		Seq      uint64      `json:"seq"`
		Time     int64       `json:"ts"`
		Expires  int64       `json:"exp"`
		Reason   Reason      `json:"reason_code"`
		Username string      `json:"username"`
		Versions []int       `json:"versions"`
	} `json:"inputs"`
}

func (v recordVector) expect(t *testing.T, accepted bool) {
	t.Helper()
	if accepted != (v.Result != "none") {
		t.Errorf("%s: accepted = %v", v.Description, accepted)
	}
}

// reproduce signs what was parsed as well as the inputs, to show that parsing loses nothing.
func reproduce[T any](t *testing.T, v recordVector, sign func(T) (string, error), records ...T) {
	t.Helper()
	for _, r := range records {
		if got, err := sign(r); got != string(v.Wire) {
			t.Errorf("%s: %+v gives %q, %v; want %q", v.Description, r, got, err, v.Wire)
		}
	}
}

func TestRotationVectors(t *testing.T) {
	for _, v := range load[recordVector](t, "rotation_record.json", 5) {
		clock := time.Unix(1900000000, 0)
		if v.Now != 0 {
			clock = time.Unix(v.Now, 0)
		}
		parsed, err := ParseRotation(string(v.Wire))
		v.expect(t, err == nil && parsed.Check(clock) == nil)
		if in := v.In; in != nil {
			r := Rotation{must(ParseSubject(in.Type, in.Subject)), in.Old.key(), in.New.key(), in.Seq, time.Unix(in.Time, 0), time.Unix(in.Expires, 0)}
			reproduce(t, v, func(r Rotation) (string, error) {
				return SignRotation(t.Context(), r, v.OldSeed.keys().Signer, v.NewSeed.keys().Signer, r.Expires.Add(-time.Minute))
			}, r, parsed)
		}
	}
}

func TestRevocationVectors(t *testing.T) {
	for _, v := range load[recordVector](t, "revocation_record.json", 4) {
		parsed, err := ParseRevocation(string(v.Wire))
		v.expect(t, err == nil && parsed.Check(time.Unix(v.Now, 0), time.Duration(v.MaxAge)*time.Second) == nil &&
			(v.WantRevoked == nil || slices.Equal(parsed.Key.Bytes(), v.WantRevoked)))
		if err := parsed.Check(time.Unix(v.Now, 0), 0); err != nil {
			t.Errorf("%s: with no limit on age: %v", v.Description, err)
		}
		if in := v.In; in != nil {
			r := Revocation{must(ParseSubject(in.Type, in.Subject)), in.Revoked.key(), in.Reason, time.Unix(in.Time, 0)}
			reproduce(t, v, func(r Revocation) (string, error) { return SignRevocation(t.Context(), r, v.RevokedSeed.keys().Signer) }, r, parsed)
		}
	}
}

func TestRecordVectors(t *testing.T) {
	for _, v := range load[recordVector](t, "identity_record.json", 4) {
		parsed, err := ParseRecord(string(v.Wire))
		v.expect(t, err == nil)
		if in := v.In; in != nil {
			r := Record{Username: in.Username, X25519: [32]byte(in.X25519), Key: in.Key.key(), Time: time.Unix(in.Time, 0)}
			for _, version := range in.Versions {
				r.Versions = append(r.Versions, uint8(version))
			}
			reproduce(t, v, func(r Record) (string, error) { return SignRecord(t.Context(), r, v.Seed.keys().Signer) }, r, parsed)
		}
	}
}

func TestPassphraseVectors(t *testing.T) {
	type vector struct {
		Name       string   `json:"name"`
		Passphrase hexBytes `json:"passphrase_utf8_hex"`
		Salt       hexBytes `json:"salt_hex"`
		Default    bool     `json:"salt_is_default"`
		X25519     hexBytes `json:"x25519_public_hex"`
		Key        hexBytes `json:"ed25519_public_hex"`
	}
	for _, v := range load[vector](t, "passphrase.json", 12) {
		if v.Default {
			v.Salt = nil
		}
		keys, err := FromPassphrase(v.Passphrase, v.Salt)
		if err != nil || keys.X25519 != [32]byte(v.X25519) || !keys.Signer.Public().Equal(v.Key.key()) {
			t.Errorf("%s: got %v, %v", v.Name, keys, err)
		}
	}
}

func TestWalkVectors(t *testing.T) {
	type vector struct {
		Name    string      `json:"name"`
		Subject string      `json:"subject"`
		Type    SubjectType `json:"subject_type"`
		Names   []string    `json:"rrset_names"`
		Pin     hexBytes    `json:"pinned_spk_hex"`
		MaxHops int         `json:"max_hops"`
		Now     int64       `json:"now"`
		Until   int64       `json:"holds_until"`
		Key     hexBytes    `json:"result"`
		Outcome Outcome     `json:"reason"`
		Records []string    `json:"records"`
	}
	for _, v := range load[vector](t, "walks.json", 67) {
		t.Run(v.Name, func(t *testing.T) {
			subject := must(ParseSubject(v.Type, v.Subject))
			// The vectors list the names that DMP's client reads, which are the first two.
			names := subject.RotationNames()
			if got := names[:min(len(names), 2)]; !slices.EqualFunc(got, v.Names, strings.EqualFold) {
				t.Errorf("names %q, want %q", got, v.Names)
			}
			if v.Outcome == Current {
				v.Key = v.Pin
			}
			walk := func(clock int64, m *Memory, txts []string) *Memory {
				t.Helper()
				r := must(Walk(subject, v.Pin.key(), txts, WalkOptions{v.MaxHops, time.Unix(clock, 0), m}))
				if r.Outcome != v.Outcome || !slices.Equal(r.Key.Bytes(), v.Key) || (r.Err() == nil) != (v.Key != nil) {
					t.Errorf("at %d, with %d records: got %s %x (%v), want %s %x", clock, len(txts), r.Outcome, r.Key.Bytes(), r.Err(), v.Outcome, v.Key)
				}
				return must(ParseMemory(r.Memory.Bytes()))
			}
			walk(v.Until, nil, v.Records)
			memory := walk(v.Now, nil, v.Records)
			walk(v.Now, memory, v.Records)
			walk(v.Now, memory, nil)
		})
	}
}
