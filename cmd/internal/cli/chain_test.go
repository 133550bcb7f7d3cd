package cli

import (
	"bytes"
	"encoding/hex"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cloudflare/circl/sign/mldsa/mldsa65"
	"github.com/go-json-experiment/json"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/keyturn/keyturn/internal/testing/testenv"
	"github.com/keyturn/keyturn/internal/testing/testpg"
	"github.com/keyturn/keyturn/key"
)

func init() {
	// postgres starts a server and sets $PG; "postgres stop" ends it.
	scriptCommands["postgres"] = scriptCommand("[stop]", 0, func(ts *testscript.TestScript, args []string) {
		if len(args) > 0 {
			server, _ := servers.Load(scriptTest(ts))
			server.(*testpg.Server).Stop()
			return
		}
		server := testpg.New(scriptTest(ts))
		servers.Store(scriptTest(ts), server)
		ts.Setenv("PG", server.URL())
	})
	scriptCommands["aevumkeys"] = scriptCommand("DIR", 1, func(ts *testscript.TestScript, args []string) {
		public, secret := mldsa65.NewKeyFromSeed(&[32]byte{1})
		ts.Check(os.Mkdir(ts.MkAbs(args[0]), 0o700))
		for name, data := range map[string][]byte{"ed25519.key": bytes.Repeat([]byte{2}, 32), "mldsa65.sk": secret.Bytes(), "mldsa65.pk": public.Bytes()} {
			ts.Check(os.WriteFile(filepath.Join(ts.MkAbs(args[0]), name), data, 0o600))
		}
	})
}

var servers sync.Map

type ledgerVerdict struct {
	Expected string `json:"expected"`
	Sequence *int64 `json:"first_failing_sequence"`
}

// The library is held to these cases too. This holds the command's exit codes and
// JSON to them, with the keys given as a JWK Set.
func TestChainVerifyOnTheVectors(t *testing.T) {
	t.Parallel()
	dir := testenv.Vectors(t, "ledger")
	var cases []struct {
		ledgerVerdict
		Name        string         `json:"name"`
		Kind        string         `json:"kind"`
		File        string         `json:"file"`
		Chain       string         `json:"chain"`
		Recommended *ledgerVerdict `json:"recommended"`
		Keys        []struct {
			ID      string `json:"key_id"`
			Ed25519 string `json:"ed25519_pub"`
			MLDSA65 string `json:"mldsa65_pub"`
		} `json:"keys"`
	}
	data, err := os.ReadFile(filepath.Join(dir, "cases.json"))
	if err == nil {
		err = json.Unmarshal(data, &cases)
	}
	if err != nil || len(cases) == 0 {
		t.Fatal(len(cases), err)
	}
	env := newUser(t)
	for _, c := range cases {
		if c.Kind == "sth" && c.Name != "sth-wrong-keys" { // its keys are the head's, and the chain's come first
			for i := range c.Keys {
				c.Keys[i].ID = "head " + c.Keys[i].ID
			}
			for _, other := range cases {
				if other.File == c.Chain {
					c.Keys = slices.Concat(other.Keys, c.Keys)
					break
				}
			}
		}
		var jwks []key.JWK
		for _, k := range c.Keys {
			for alg, file := range map[key.Algorithm]string{key.Ed25519: k.Ed25519, key.MLDSA65: k.MLDSA65} {
				if file == "" {
					continue
				}
				pub, err := readHexKey(alg, filepath.Join(dir, file))
				if err != nil {
					t.Fatal(err)
				}
				jwks = append(jwks, pub.JWKs(k.ID)...)
			}
		}
		set, _ := json.Marshal(map[string][]key.JWK{"keys": jwks})
		cmd := exec.Command("keyturn", "chain", "verify", "--json", "--trust", "-", c.File)
		if c.Kind == "sth" {
			cmd.Args = append(cmd.Args[:len(cmd.Args)-1], c.Chain, "--head", c.File)
		}
		cmd.Dir, cmd.Env, cmd.Stdin = dir, env, bytes.NewReader(set)
		stdout, _ := cmd.Output()
		want, got := c.ledgerVerdict, ledgerVerdict{}
		if c.Recommended != nil {
			want = *c.Recommended
		}
		if c.Name == "hybrid-mixed-scheme" { // its note allows naming the entry
			want.Sequence = new(int64(2))
		}
		err := json.Unmarshal(stdout, &got)
		got.Expected = map[int]string{0: "valid", 1: "malformed", 5: "invalid"}[cmd.ProcessState.ExitCode()]
		if err != nil || got.Expected != want.Expected || c.Kind == "chain" && want.Expected == "invalid" && !reflect.DeepEqual(got, want) {
			t.Errorf("%s: want %+v, got %s", c.Name, want, stdout)
		}
	}
}

func readHexKey(alg key.Algorithm, path string) (*key.PublicKey, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	raw, err := hex.DecodeString(strings.TrimSpace(string(data)))
	if err != nil {
		return nil, err
	}
	return key.NewPublicKey(alg, raw)
}
