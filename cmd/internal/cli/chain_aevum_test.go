package cli

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha3"
	"encoding/base64"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/keyturn/keyturn/internal/testing/testenv"
	"github.com/keyturn/keyturn/internal/testing/testpg"
	"github.com/keyturn/keyturn/ledger"
)

func init() {
	// oldledger writes a ledger whose one entry is dated 2020, and its key as an Aevum key directory.
	scriptCommands["oldledger"] = scriptCommand("LEDGER DIR", 2, func(ts *testscript.TestScript, args []string) {
		seed := bytes.Repeat([]byte{3}, ed25519.SeedSize)
		ts.Check(os.Mkdir(ts.MkAbs(args[1]), 0o700))
		ts.Check(os.WriteFile(filepath.Join(ts.MkAbs(args[1]), "ed25519.key"), seed, 0o600))
		entry := ledger.Entry{
			Sequence:         1,
			EventType:        "paid",
			Actor:            "shop",
			SystemTime:       uint64(time.Date(2020, 1, 2, 0, 0, 0, 0, time.UTC).UnixMilli()) << 16,
			Payload:          []byte("{}"),
			PayloadHash:      fmt.Sprintf("%x", sha3.Sum256([]byte("{}"))),
			PriorHash:        fmt.Sprintf("%x", sha3.Sum256([]byte("aevum:genesis"))),
			SignerKeyID:      "node-1",
			KeyScheme:        "ed25519",
			HashAlg:          "sha3-256",
			SigFormatVersion: 1,
		}
		digest, err := entry.Digest()
		ts.Check(err)
		entry.Signature = base64.RawURLEncoding.EncodeToString(ed25519.Sign(ed25519.NewKeyFromSeed(seed), digest[:]))
		ts.Check(os.WriteFile(ts.MkAbs(args[0]), append(entry.AppendJSON(nil), '\n'), 0o600))
	})
}

// An aevumCase is a chain of the outside vectors, with its keys and its verdict.
type aevumCase struct {
	Name     string `json:"name"`
	Kind     string `json:"kind"`
	File     string `json:"file"`
	Expected string `json:"expected"`
	Keys     []struct {
		Ed25519 string `json:"ed25519_pub"`
		MLDSA65 string `json:"mldsa65_pub"`
	} `json:"keys"`
}

// aevumCases leaves out the chains that Aevum accepts and keyturn does not.
func aevumCases(t *testing.T, dir string) []aevumCase {
	t.Helper()
	var cases []aevumCase
	if err := json.Unmarshal(mustRead(t, filepath.Join(dir, "cases.json")), &cases); err != nil {
		t.Fatal(err)
	}
	return slices.DeleteFunc(cases, func(c aevumCase) bool { return c.Kind != "chain" || strings.HasPrefix(c.Name, "lax-") })
}

func mustRead(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// keyFlags gives the case's keys without their ids.
func (c aevumCase) keyFlags(dir string) (flags []string) {
	for _, k := range c.Keys {
		flags = append(flags, "--ed25519-pub=@"+filepath.Join(dir, k.Ed25519))
		if k.MLDSA65 != "" {
			flags = append(flags, "--mldsa65-pub=@"+filepath.Join(dir, k.MLDSA65))
		}
	}
	return flags
}

func (c aevumCase) exitCode() int {
	return map[string]int{"valid": 0, "malformed": 1, "invalid": 5}[c.Expected]
}

func TestBareKeysOnTheVectors(t *testing.T) {
	t.Parallel()
	dir := testenv.Vectors(t, "ledger")
	env := newUser(t)
	for _, c := range aevumCases(t, dir) {
		if len(c.Keys) < 2 {
			continue
		}
		cmd := exec.Command("keyturn", append([]string{"chain", "verify", c.File}, c.keyFlags(dir)...)...)
		cmd.Dir = dir
		cmd.Env = env
		if out, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != c.exitCode() {
			t.Errorf("%s is %s, and got: %s", c.Name, c.Expected, out)
		}
	}
}

// aevumTable has a column for each member of an entry, and Aevum's two more.
const aevumTable = `CREATE TABLE aevum_ledger (
	sequence bigint PRIMARY KEY, event_id text, episode_id text, event_type text, schema_version text,
	valid_from text, valid_to text, system_time bigint, causation_id text, correlation_id text, actor text,
	trace_id text, span_id text, payload jsonb, payload_hash text, prior_hash text, signature text,
	signer_key_id text, mldsa65_sig text, mldsa65_pub text, tsa_url text, tsa_token text, key_scheme text,
	sig_format_version integer, hash_alg text, principal_binding text, principal_commitment text,
	principal_commitment_key_id text, audit_id text, receipt_cbor bytea)`

// An aevumDatabase is a server with Aevum's table, and the documented recipe that verifies it.
type aevumDatabase struct {
	t       *testing.T
	server  *testpg.Server
	vectors string
	recipe  string
	env     []string
}

// load stores the entries of a case that jsonb can hold, the last one first.
func (d aevumDatabase) load(c aevumCase) {
	var entries []jsontext.Value
	if err := json.Unmarshal(mustRead(d.t, filepath.Join(d.vectors, c.File)), &entries); err != nil {
		d.t.Fatal(err)
	}
	script := "\\set ON_ERROR_STOP on\nTRUNCATE aevum_ledger;\n"
	for _, entry := range slices.Backward(entries) {
		if !strings.Contains(string(entry), `\u0000`) {
			script += fmt.Sprintf(
				"INSERT INTO aevum_ledger SELECT * FROM jsonb_populate_record(NULL::aevum_ledger, $entry$%s$entry$);\n", entry)
		}
	}
	script += `UPDATE aevum_ledger SET audit_id = 'urn:aevum:audit:' || event_id, receipt_cbor = '\xa0';`
	cmd := exec.Command("psql", "-Xq1", "-f", "-", d.server.URL())
	cmd.Env = d.env
	cmd.Stdin = strings.NewReader(script)
	if out, err := cmd.CombinedOutput(); err != nil {
		d.t.Fatalf("%s: %v: %s", c.Name, err, out)
	}
}

// verify runs the recipe with the case's keys and any more flags, and requires an outcome.
func (d aevumDatabase) verify(c aevumCase, exit int, says string, more ...string) {
	d.t.Helper()
	dir := d.t.TempDir()
	genesis := mustRead(d.t, filepath.Join(d.vectors, c.Keys[0].Ed25519))
	if err := os.WriteFile(filepath.Join(dir, "ed25519-pub.hex"), genesis, 0o600); err != nil {
		d.t.Fatal(err)
	}
	args := slices.Concat([]string{"-c", d.recipe + ` "$@"`, "recipe"}, c.keyFlags(d.vectors)[1:], more)
	cmd := exec.Command("sh", args...)
	cmd.Dir = dir
	cmd.Env = d.env
	out, _ := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != exit || !strings.Contains(string(out), says) {
		d.t.Errorf("%s %q: want exit %d and %s, got: %s", c.Name, more, exit, says, out)
	}
}

func TestTheRecipeForAevumsPostgreSQL(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "sh")
	testenv.Program(t, "psql")
	page := string(mustRead(t, filepath.Join(testenv.Root(), "docs", "aevum.md")))
	_, recipe, _ := strings.Cut(page, "## Verify a chain in Aevum's PostgreSQL")
	_, recipe, _ = strings.Cut(recipe, "```sh")
	recipe, _, _ = strings.Cut(recipe, "```")
	d := aevumDatabase{t: t, vectors: testenv.Vectors(t, "ledger"), server: testpg.New(t), recipe: strings.TrimSpace(recipe)}
	d.env = append(newUser(t), "AEVUM_DB="+d.server.URL())
	d.server.SQL(d.server.URL(), aevumTable)

	cases := map[string]aevumCase{}
	for _, c := range aevumCases(t, d.vectors) {
		cases[c.Name] = c
	}
	for _, name := range []string{
		"upstream-sample-chain", "upstream-sample-chain-v2", "classical-v1-then-v2", "hybrid", "warn-sequence-gap",
		"rotation-planned-restart", "rotation-hybrid-planned", "rotation-emergency",
	} {
		d.load(cases[name])
		d.verify(cases[name], 0, `"integrity":"ok"`)
	}
	for _, name := range []string{"tamper-payload", "tamper-actor", "tamper-entry-deleted", "rotation-unannounced"} {
		d.load(cases[name])
		d.verify(cases[name], 5, `"integrity":"failed"`)
	}
	d.load(cases["empty"])
	d.verify(cases["empty"], 5, "nothing-to-verify")

	// Entry 1 cannot be stored, and jsonb changes the floats of entry 2. The rest have large
	// integers, and names that jsonb sorts in its own way.
	d.load(cases["payloads"])
	d.verify(cases["payloads"], 5, "payload-mismatch", "--from-sequence=2")
	d.verify(cases["payloads"], 0, `"entries":4`, "--from-sequence=3")
}
