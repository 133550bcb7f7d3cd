package keystore_test

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func failure[T any](_ T, err error) error { return err }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantFault(t *testing.T, err error, kind fault.Kind, code, words string) {
	t.Helper()
	if e, ok := errors.AsType[*fault.Error](err); !ok || e.Kind != kind || e.Code != code || !strings.Contains(e.Error(), words) {
		t.Errorf("got %#v, want kind %d, code %s and the words %q", err, kind, code, words)
	}
}

// open returns a store and the count of its prompts.
func open(home, passphrase string) (*keystore.Store, *atomic.Int32) {
	var asked atomic.Int32
	return keystore.Open(home, keystore.Options{ScryptWorkFactor: 2, Passphrase: func(context.Context, string, bool) ([]byte, error) {
		asked.Add(1)
		return []byte(passphrase), nil
	}}), &asked
}

func store(home string) *keystore.Store {
	s, _ := open(home, "right")
	return s
}

func TestNewListFindSign(t *testing.T) {
	home := filepath.Join(t.TempDir(), "home")
	s, asked := open(home, "right")
	made := []keystore.Entry{must(s.New(t.Context(), "Zed", key.Hybrid, "")), must(s.New(t.Context(), "", key.MLDSA44, "FILE:"))}
	if must(s.Signer(t.Context(), made[0])); asked.Load() != 2 || made[1].Name != made[1].Public.ID() {
		t.Errorf("%d prompts for two keys, the second named %s", asked.Load(), made[1].Name)
	}
	locked := keystore.Open(home, keystore.Options{})
	listed := must(locked.List())
	for i, e := range made {
		if got := listed[i]; got.Name != e.Name || got.Backend != "file" || got.Custody != (keystore.Custody{InMemory: true}) || !got.CreatedAt.Equal(e.CreatedAt) {
			t.Errorf("listed %+v, made %+v", got, e)
		}
		for _, ref := range []string{" " + strings.ToUpper(e.Name), e.Public.ID(), "sha256:" + e.Public.Fingerprint().String()} {
			signer := must(store(home).Signer(t.Context(), must(locked.Find(ref))))
			if !e.Public.Verify(nil, must(signer.Sign(t.Context(), nil))) {
				t.Errorf("%s finds another key", ref)
			}
		}
	}
	wantFault(t, failure(locked.Signer(t.Context(), made[0])), fault.Signing, "no-passphrase", "Zed")
	check(t, filepath.WalkDir(home, func(path string, d fs.DirEntry, err error) error {
		if mode := must(d.Info()).Mode(); runtime.GOOS != "windows" && mode != 0o600 && mode != fs.ModeDir|0o700 {
			t.Errorf("%s has mode %s", path, mode)
		}
		return err
	}))
}

func TestRefusalsCreateNothing(t *testing.T) {
	home := filepath.Join(t.TempDir(), "home")
	s, asked := open(home, "")
	for _, name := range []string{
		"../x", "a/b", `a\b`, ".", ".hidden", "-flag", "a b", "a:b", "é", "\u212a", "a\n", "NUL", "com1.x",
		"KEY-0123456789abcdef", strings.Repeat("ab", 32), strings.Repeat("x", 65),
	} {
		wantFault(t, failure(s.New(t.Context(), name, key.Ed25519, "")), fault.Usage, "bad-name", "")
	}
	wantFault(t, failure(s.New(t.Context(), "a", "rsa", "")), fault.Usage, "unknown-algorithm", "")
	wantFault(t, failure(s.New(t.Context(), "a", key.Ed25519, "file:/elsewhere")), fault.Usage, "bad-backend", "")
	wantFault(t, failure(s.New(t.Context(), "a", key.Ed25519, "hsm:?pin-value=1234")), fault.Usage, "unknown-backend", `"pkcs11": the choices are file`)
	wantFault(t, failure(s.Import(t.Context(), "a", nil, "")), fault.Malformed, "bad-key", "")
	wantFault(t, failure(keystore.Open(home, keystore.Options{ScryptWorkFactor: 31}).New(t.Context(), "a", key.Ed25519, "")), fault.Usage, "bad-work-factor", "")
	wantFault(t, failure(s.New(t.Context(), "a", key.Ed25519, "")), fault.Signing, "empty-passphrase", "")
	_, err := s.Find("a")
	wantFault(t, err, fault.Signing, "unknown-key", `"a"`)
	if !errors.Is(err, keystore.ErrNotFound) || len(must(s.List())) != 0 || asked.Load() != 1 {
		t.Errorf("got %v after %d prompts", err, asked.Load())
	}
	if _, err := os.Stat(home); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the home was created: %v", err)
	}
}

func TestImport(t *testing.T) {
	home, k := t.TempDir(), must(key.Generate(key.MLDSA65))
	s := store(home)
	first := must(s.Import(t.Context(), "Old", k, ""))
	wantFault(t, failure(s.Import(t.Context(), "", k, "")), fault.Usage, "duplicate-key", "named Old")
	wantFault(t, failure(s.New(t.Context(), "oLD", key.Ed25519, "")), fault.Usage, "name-taken", "")
	wantFault(t, failure(s.Import(t.Context(), k.Public().ID(), must(key.Generate(key.Ed25519)), "")), fault.Usage, "bad-name", "another key")

	// This is what a kill between the two writes leaves.
	check(t, os.Remove(filepath.Join(home, "keys", "old.json")))
	before := must(os.ReadFile(filepath.Join(home, "keys", first.Location)))
	second := must(store(home).Import(t.Context(), "Old", k, ""))
	if !must(store(home).Signer(t.Context(), second)).Public().Equal(k.Public()) || !bytes.Equal(before, must(os.ReadFile(filepath.Join(home, "keys", first.Location)))) {
		t.Error("the rerun lost a key or overwrote a file")
	}
}

func TestRacesHaveOneWinner(t *testing.T) {
	const racers = 8
	k := must(key.Generate(key.Ed25519))
	for code, add := range map[string]func(*keystore.Store, int) error{
		"name-taken":    func(s *keystore.Store, _ int) error { return failure(s.New(t.Context(), "one", key.Ed25519, "")) },
		"duplicate-key": func(s *keystore.Store, i int) error { return failure(s.Import(t.Context(), strconv.Itoa(i), k, "")) },
	} {
		home := t.TempDir()
		var prompted, done sync.WaitGroup
		var won atomic.Int32
		prompted.Add(racers)
		for i := range racers {
			done.Go(func() {
				err := add(keystore.Open(home, keystore.Options{ScryptWorkFactor: 2, Passphrase: func(context.Context, string, bool) ([]byte, error) {
					prompted.Done()
					prompted.Wait()
					return []byte("right"), nil
				}}), i)
				if err == nil {
					won.Add(1)
				} else {
					wantFault(t, err, fault.Usage, code, "")
				}
			})
		}
		done.Wait()
		if files := must(os.ReadDir(filepath.Join(home, "keys"))); won.Load() != 1 || len(files) != 2 {
			t.Errorf("%s: %d winners left %v", code, won.Load(), files)
		}
		check(t, failure(store(home).Signer(t.Context(), must(store(home).List())[0])))
	}
}

func TestKillLeavesWholeKeys(t *testing.T) {
	const variable = "KEYSTORE_TEST_CHILD_HOME"
	next := func(s *keystore.Store) {
		must(s.New(t.Context(), "k"+strconv.Itoa(len(must(s.List()))), key.Ed25519, ""))
	}
	if home := os.Getenv(variable); home != "" {
		for range 1000 {
			next(store(home))
			must(os.Stdout.WriteString("."))
		}
		return
	}
	home := t.TempDir()
	for round := range 12 {
		child := exec.CommandContext(t.Context(), must(os.Executable()), "-test.run=^TestKillLeavesWholeKeys$")
		child.Env = append(os.Environ(), variable+"="+home)
		out := must(child.StdoutPipe())
		check(t, child.Start())
		must(out.Read(make([]byte, 1)))
		time.Sleep(time.Duration(round) * 300 * time.Microsecond)
		check(t, child.Process.Kill())
		_ = child.Wait()
		next(store(home))
	}
	entries := must(store(home).List())
	for _, e := range entries {
		check(t, failure(store(home).Signer(t.Context(), e)))
	}
	if len(entries) < 24 {
		t.Errorf("only %d keys were made", len(entries))
	}
}

func TestUnlocksOnce(t *testing.T) {
	home := t.TempDir()
	e := must(store(home).New(t.Context(), "a", key.Ed25519, ""))
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	for _, passphrase := range []string{"right", "wrong"} {
		s, asked := open(home, passphrase)
		for range 10 {
			if _, err := s.Signer(ended, e); !errors.Is(err, context.Canceled) {
				t.Errorf("after cancellation: %v", err)
			}
		}
		var wg sync.WaitGroup
		for range 8 {
			wg.Go(func() {
				if signer, err := s.Signer(t.Context(), e); passphrase == "wrong" {
					wantFault(t, err, fault.Signing, "wrong-passphrase", e.Location)
				} else if err != nil || !signer.Public().Equal(e.Public) {
					t.Errorf("got %v, %v", signer, err)
				}
			})
		}
		if wg.Wait(); asked.Load() != 1 {
			t.Errorf("%s passphrase: %d prompts", passphrase, asked.Load())
		}
	}
}

func TestSwappedKeyFile(t *testing.T) {
	home := t.TempDir()
	a, b := must(store(home).New(t.Context(), "a", key.Ed25519, "")), must(store(home).New(t.Context(), "b", key.Ed25519, ""))
	check(t, os.Rename(filepath.Join(home, "keys", b.Location), filepath.Join(home, "keys", a.Location)))
	wantFault(t, failure(store(home).Signer(t.Context(), a)), fault.Signing, "wrong-key", b.Public.ID())
	wantFault(t, failure(store(home).Signer(t.Context(), b)), fault.Signing, "missing-key", b.Location)
}

func TestDamagedRecord(t *testing.T) {
	home := t.TempDir()
	s := store(home)
	e := must(s.New(t.Context(), "a", key.Ed25519, ""))
	path := filepath.Join(home, "keys", "a.json")
	good := string(must(os.ReadFile(path)))
	for i, c := range [][3]string{
		{good[:50], "damaged-record", "cut short"},
		{strings.Replace(good, `"version": 1`, `"version": 2, "more": 1`, 1), "unsupported-version", "version 2"},
		{strings.Replace(good, `"version": 1,`, ``, 1), "damaged-record", "lacks"},
		{strings.Replace(good, `"name": "a"`, `"name": "b"`, 1), "damaged-record", "b.json"},
		{strings.Replace(good, `"name"`, `"nom"`, 1), "damaged-record", "nom"},
		{strings.Replace(good, e.Public.Fingerprint().String(), strings.Repeat("0", 64), 1), "damaged-record", "fingerprint"},
		{good + strings.Repeat(" ", 1<<16), "too-large", "a.json"},
	} {
		check(t, os.WriteFile(path, []byte(c[0]), 0o600))
		wantFault(t, failure(s.Find("a")), fault.Signing, c[1], c[2])
		wantFault(t, failure(s.New(t.Context(), "a", key.Ed25519, "")), fault.Usage, "name-taken", "")
		check(t, failure(s.Find(must(s.New(t.Context(), "", key.Ed25519, "")).Name)))
		if entries, err := s.List(); err == nil || len(entries) != i+1 {
			t.Errorf("listed %d keys, and %v", len(entries), err)
		}
	}
	check(t, os.WriteFile(path, []byte("\ufeff"+strings.ReplaceAll(good, "\n", "\r\n")), 0o600))
	check(t, failure(s.Find("a")))

	check(t, os.WriteFile(filepath.Join(home, "keys", "b.json"), []byte(strings.Replace(good, `"name": "a"`, `"name": "b"`, 1)), 0o600))
	wantFault(t, failure(s.Find(e.Public.ID())), fault.Usage, "ambiguous-key", "a and b")
}

// token is a backend that holds one key and hands it out whatever is asked.
type token struct{ key *key.PrivateKey }

func (b token) Create(_ context.Context, uri, _ string, _ key.Algorithm) (string, *key.PublicKey, error) {
	return uri + "#1", b.key.Public(), nil
}

func (b token) Open(context.Context, keystore.Entry) (key.Signer, error) { return b.key, nil }

func (token) Place(string) string { return "token:" }

func (token) Custody(string) keystore.Custody { return keystore.Custody{Conforming: true} }

func TestOtherBackend(t *testing.T) {
	home, k := t.TempDir(), must(key.Generate(key.Ed25519))
	s := keystore.Open(home, keystore.Options{Backends: map[string]keystore.Backend{"token": token{k}}})
	wantFault(t, failure(s.New(t.Context(), "a", key.MLDSA65, "token:slot")), fault.Signing, "wrong-key", "Ed25519")
	wantFault(t, failure(s.Import(t.Context(), "a", k, "token:slot")), fault.Usage, "bad-backend", "cannot import")
	must(s.New(t.Context(), "a", key.Ed25519, "token:slot"))
	wantFault(t, failure(s.New(t.Context(), "b", key.Ed25519, "token:slot")), fault.Usage, "duplicate-key", "named a")
	e := must(s.Find("a"))
	if e.Backend != "token" || e.Location != "token:slot#1" || !e.Custody.Conforming || must(s.Signer(t.Context(), e)) != k {
		t.Errorf("got %+v", e)
	}
	if e = must(store(home).Find("a")); e.Custody != (keystore.Custody{InMemory: true}) {
		t.Errorf("without its backend, the key has %+v", e.Custody)
	}
	wantFault(t, failure(store(home).Signer(t.Context(), e)), fault.Usage, "unknown-backend", "token")
}

func FuzzRecord(f *testing.F) {
	home := f.TempDir()
	path := filepath.Join(home, "keys", "a.json")
	must(store(home).New(f.Context(), "a", key.Ed25519, ""))
	f.Add(must(os.ReadFile(path)))
	f.Add([]byte(`{"version":2}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		check(t, os.WriteFile(path, data, 0o600))
		if e, err := store(home).Find("a"); errors.Is(err, keystore.ErrNotFound) || err == nil && e.Public.Algorithm() == "" {
			t.Errorf("a record gave neither a key nor its damage: %v", err)
		}
	})
}
