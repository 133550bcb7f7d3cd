package key_test

import (
	"bytes"
	"encoding/hex"
	"encoding/pem"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cloudflare/circl/pki"
	"github.com/cloudflare/circl/sign/schemes"
	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/internal/testing/testenv"
	"github.com/keyturn/keyturn/key"
)

func unhex(s string) []byte { return must(hex.DecodeString(s)) }

func block(label string, der ...[]byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: label, Bytes: slices.Concat(der...)})
}

func utf16(ascii []byte) []byte {
	out := []byte{0xff, 0xfe}
	for _, c := range ascii {
		out = append(out, c, 0)
	}
	return out
}

func TestPEMRoundTrip(t *testing.T) {
	for name, save := range map[string]func([]byte) []byte{
		"as written": bytes.Clone,
		"CRLF":       func(b []byte) []byte { return bytes.ReplaceAll(b, []byte("\n"), []byte("\r\n")) },
		"CR":         func(b []byte) []byte { return bytes.ReplaceAll(b, []byte("\n"), []byte("\r")) },
		"BOM":        func(b []byte) []byte { return append([]byte("\ufeff"), b...) },
		"UTF-16":     utf16,
		"with text":  func(b []byte) []byte { return slices.Concat([]byte("Bag Attributes\n"), b, []byte("pub:\n")) },
		"no newline": bytes.TrimSpace,
		"reversed": func(b []byte) []byte {
			first, rest := pem.Decode(b)
			return slices.Concat(rest, pem.EncodeToMemory(first))
		},
	} {
		for _, alg := range algorithms {
			k := fixed(alg)
			private, err := key.ParsePrivatePEM(save(must(k.MarshalPEM())))
			if seed, _ := private.Seed(); err != nil || !bytes.Equal(seed, seedFor(alg)) || !private.Public().Equal(k.Public()) {
				t.Errorf("%s, %s: private key: %v", name, alg, err)
			}
			if public, err := key.ParsePublicPEM(save(must(k.Public().MarshalPEM()))); !public.Equal(k.Public()) {
				t.Errorf("%s, %s: public key: %v", name, alg, err)
			}
		}
	}
}

func TestMLDSAForms(t *testing.T) {
	const identifier = "020100300b0609608648016503040312"
	seed, expanded, k := seedFor(key.MLDSA65), expandedFor(key.MLDSA65), fixed(key.MLDSA65)
	both := func(expanded []byte) []byte {
		return block("PRIVATE KEY", unhex("30820ffe"+identifier+"04820fea30820fe60420"), seed, unhex("04820fc0"), expanded)
	}
	seedOnly := block("PRIVATE KEY", unhex("3034"+identifier+"04228020"), seed)
	expandedOnly := block("PRIVATE KEY", unhex("30820fd8"+identifier+"04820fc404820fc0"), expanded)
	for i, c := range [][2][]byte{{seedOnly, seedOnly}, {both(expanded), seedOnly}, {expandedOnly, expandedOnly}} {
		if got := must(key.ParsePrivatePEM(c[0])); !got.Public().Equal(k.Public()) || !bytes.Equal(must(got.MarshalPEM()), c[1]) {
			t.Errorf("form %d was misread or miswritten", i)
		}
	}
	wantFault(t, failure(key.ParsePrivatePEM(both(flipped(expanded, 40)))), "bad-key", "disagree")
	wantFault(t, failure(key.ParsePrivatePEM(block("PRIVATE KEY", unhex("3032"+identifier+"0420"), seed))), "bad-key", "none of the forms")

	for _, alg := range algorithms[:3] {
		public, private := schemes.ByName(string(alg)).DeriveKey(seedFor(alg))
		if !bytes.Equal(must(pki.MarshalPEMPublicKey(public)), must(fixed(alg).Public().MarshalPEM())) {
			t.Errorf("%s: circl writes another SPKI", alg)
		}
		if !must(key.ParsePrivatePEM(block("PRIVATE KEY", must(pki.MarshalPKIXPrivateKey(private))))).Public().Equal(fixed(alg).Public()) {
			t.Errorf("%s: circl's PKCS#8 was misread", alg)
		}
	}
}

func TestPKCS8WithPublicKey(t *testing.T) {
	with := func(public []byte) []byte {
		return block("PRIVATE KEY", unhex("3051020101300506032b657004220420"), seedFor(key.Ed25519), unhex("812100"), public)
	}
	public := fixed(key.Ed25519).Public()
	if !must(key.ParsePrivatePEM(with(public.Bytes()))).Public().Equal(public) {
		t.Error("the key was misread")
	}
	wantFault(t, failure(key.ParsePrivatePEM(with(flipped(public.Bytes(), 0)))), "bad-key", "another key")
}

func TestBadPEM(t *testing.T) {
	pair, ed := must(fixed(key.Hybrid).MarshalPEM()), must(fixed(key.Ed25519).MarshalPEM())
	public := must(fixed(key.Ed25519).Public().MarshalPEM())
	der, _ := pem.Decode(ed)
	for _, c := range []struct {
		data        []byte
		code, words string
	}{
		{nil, "bad-key", "empty"},
		{der.Bytes, "bad-key", "no PEM block"},
		{make([]byte, 1<<20), "bad-key", "limit"},
		{pair[:len(pair)-40], "bad-key", "line 4: the PEM block is damaged"},
		{bytes.Replace(pair, []byte("MC4"), []byte("M!4"), 1), "bad-key", "line 1: the PEM block is damaged"},
		{pair[3:], "bad-key", "lost its BEGIN"},
		{slices.Concat(pair, ed), "bad-key", "more than two"},
		{slices.Concat(ed, ed), "bad-key", "a pair is"},
		{public, "bad-key", `is a "PUBLIC KEY"`},
		{block("PRIVATE KEY", der.Bytes, []byte{0}), "bad-key", "not DER"},
		{block("OPENSSH PRIVATE KEY", message), "unsupported-key", "OpenSSH"},
		{[]byte("ssh-ed25519 AAAA"), "unsupported-key", "OpenSSH"},
		{block("RSA PRIVATE KEY", message), "unsupported-key", "RSA"},
		{block("AGE ENCRYPTED FILE", message), "encrypted-key", "age"},
	} {
		wantFault(t, failure(key.ParsePrivatePEM(c.data)), c.code, c.words)
	}
	wantFault(t, failure(key.ParsePublicPEM(ed)), "private-key", "private key")
	wantFault(t, failure(key.ParseSPKI(append(unhex("302c300706032b65700500032100"), fixed(key.Ed25519).Public().Bytes()...))), "bad-key", "parameters")
}

func TestOpenSSL(t *testing.T) {
	program := testenv.Program(t, "openssl")
	if version := must(exec.CommandContext(t.Context(), program, "version").Output()); !bytes.HasPrefix(version, []byte("OpenSSL")) || bytes.HasPrefix(version, []byte("OpenSSL 1.")) {
		testenv.Missing(t, "needs OpenSSL 3 or later, not %s", version)
	}
	dir := t.TempDir()
	openssl := func(stdin []byte, args string) []byte {
		t.Helper()
		cmd := exec.CommandContext(t.Context(), program, strings.Fields(args)...)
		cmd.Dir, cmd.Stdin = dir, bytes.NewReader(stdin)
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("openssl %s: %v", args, err)
		}
		return out
	}
	theirs := openssl(nil, "genpkey -algorithm ed25519")
	k := must(key.ParsePrivatePEM(theirs))
	if !bytes.Equal(must(k.MarshalPEM()), theirs) || !must(key.ParsePublicPEM(openssl(theirs, "pkey -pubout -text_pub"))).Equal(k.Public()) {
		t.Error("OpenSSL's key was misread")
	}
	k = fixed(key.Ed25519)
	ours := must(k.MarshalPEM())
	if !bytes.Equal(openssl(ours, "pkey -pubout"), must(k.Public().MarshalPEM())) {
		t.Error("OpenSSL derives another public key")
	}
	for name, data := range map[string][]byte{"key": ours, "message": message} {
		if err := os.WriteFile(filepath.Join(dir, name), data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if !bytes.Equal(openssl(nil, "pkeyutl -sign -rawin -inkey key -in message"), must(k.Sign(t.Context(), message))) {
		t.Error("OpenSSL makes another signature")
	}
	for args, want := range map[string][2]string{
		"-algorithm ed25519 -aes256 -pass pass:test":     {"encrypted-key", "encrypted PKCS#8"},
		"-algorithm rsa -pkeyopt rsa_keygen_bits:1024":   {"unsupported-key", "RSA"},
		"-algorithm ec -pkeyopt ec_paramgen_curve:P-256": {"unsupported-key", "ECDSA"},
		"-algorithm x25519":                              {"unsupported-key", "X25519"},
	} {
		wantFault(t, failure(key.ParsePrivatePEM(openssl(nil, "genpkey "+args))), want[0], want[1])
	}
}

type extendedJWK struct {
	key.JWK
	Role string `json:"role"`
}

func parseJWK(data []byte) (*key.PublicKey, error) {
	var j extendedJWK
	if err := json.Unmarshal(data, &j); err != nil {
		return nil, err
	}
	return j.PublicKey()
}

func TestJWK(t *testing.T) {
	for _, alg := range algorithms {
		public := fixed(alg).Public()
		var raw []byte
		for _, j := range public.JWKs("mine") {
			raw = append(raw, must(parseJWK(must(json.Marshal(extendedJWK{j, "editor"})))).Bytes()...)
		}
		if !bytes.Equal(raw, public.Bytes()) {
			t.Errorf("%s did not survive JWK", alg)
		}
	}
	// RFC 8037, appendix A.
	const okp = `"kty":"OKP","crv":"Ed25519","x":"11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"`
	k := must(key.NewPrivateKey(key.Ed25519, unhex("9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60")))
	if got := string(must(json.Marshal(extendedJWK{k.Public().JWKs("a")[0], "editor"}))); got != `{`+okp+`,"kid":"a","role":"editor"}` {
		t.Errorf("got %s", got)
	}
	for members, want := range map[string][2]string{
		okp + `,"d":"secret"`:                      {"private-key", "private"},
		okp + `,"d":null`:                          {"private-key", "private"},
		okp + `,"priv":""`:                         {"private-key", "private"},
		okp + `,"alg":"ML-DSA-65"`:                 {"bad-key", "algorithm"},
		okp + `,"pub":"AA"`:                        {"bad-key", `"pub"`},
		strings.Replace(okp, "URo", "URp", 1):      {"bad-key", "base64url"},
		strings.Replace(okp, "URo", "URo=", 1):     {"bad-key", "base64url"},
		strings.Replace(okp, "Ed2", "X2", 1):       {"unsupported-key", "X25519"},
		`"kty":"RSA"`:                              {"unsupported-key", "RSA"},
		`"kty":"AKP","alg":"Ed25519","pub":"AA"`:   {"unsupported-key", "Ed25519"},
		`"kty":"AKP","alg":"ML-DSA-65","pub":"AA"`: {"bad-key", "1952 bytes"},
		`"kty":"AKP","alg":"ML-DSA-65","x":"AA"`:   {"bad-key", `"x"`},
		`"kty":"AKP","alg":"ML-DSA-65"`:            {"bad-key", `no "pub"`},
		``:                                         {"bad-key", `no "kty"`},
	} {
		wantFault(t, failure(parseJWK([]byte("{"+members+"}"))), want[0], want[1])
	}
}

func FuzzParse(f *testing.F) {
	for _, alg := range algorithms {
		k := fixed(alg)
		for _, data := range [][]byte{must(k.MarshalPEM()), must(k.Public().MarshalPEM())} {
			first, _ := pem.Decode(data)
			f.Add(data)
			f.Add(first.Bytes)
		}
		f.Add(must(json.Marshal(k.Public().JWKs("a")[0])))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, input := range [][]byte{data, block("PRIVATE KEY", data)} {
			if k, err := key.ParsePrivatePEM(input); err == nil && !must(key.ParsePrivatePEM(must(k.MarshalPEM()))).Public().Equal(k.Public()) {
				t.Error("a private key changed when written again")
			}
		}
		for _, parse := range []func([]byte) (*key.PublicKey, error){key.ParsePublicPEM, key.ParseSPKI, parseJWK} {
			if k, err := parse(data); err == nil && !must(key.ParsePublicPEM(must(k.MarshalPEM()))).Equal(k) {
				t.Error("a public key changed when written again")
			}
		}
	})
}
