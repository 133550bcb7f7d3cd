package aws

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/testing/fakeaws"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/keystore/internal/backendtest"
)

var places = []string{"aws-kms:", "aws-secrets:keys"}

func checkHint(t *testing.T, err error, want ...string) {
	t.Helper()
	if err == nil {
		t.Fatal("there is no error")
	}
	for _, part := range want {
		if hint := fault.All(err)[0].Hint; !strings.Contains(hint, part) {
			t.Errorf("the hint lacks %q: %s", part, hint)
		}
	}
}

func trySigning(t *testing.T, store *keystore.Store, e keystore.Entry) error {
	signer, err := store.Signer(t.Context(), e)
	if err != nil {
		return err
	}
	_, err = signer.Sign(t.Context(), []byte("x"))
	return err
}

func TestANewKeyIsWaitedFor(t *testing.T) {
	for _, place := range places {
		t.Run(place, func(t *testing.T) {
			fake, server, store := start(t)
			fake.Lag(3)
			e, err := store.New(t.Context(), "k", key.Ed25519, place)
			if err != nil {
				t.Fatal(err)
			}
			if server.Calls() != 5 {
				t.Errorf("%d calls, want one to make it, three that miss it and one that finds it", server.Calls())
			}
			if err := trySigning(t, store, e); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestOnlyAKeyThatWasJustRecordedIsWaitedFor(t *testing.T) {
	notFound := func(w http.ResponseWriter, r *http.Request) { fakeaws.Refuse(w, r, 400, "NotFoundException") }
	for _, place := range places {
		t.Run(place, func(t *testing.T) {
			_, server, store := start(t)
			pair := must(store.New(t.Context(), "pair", key.Hybrid, place))
			server.Spoil(2, notFound)
			if err := trySigning(t, store, pair); err != nil {
				t.Error(err)
			}

			old := must(store.New(t.Context(), "old", key.Ed25519, place))
			old.CreatedAt = old.CreatedAt.Add(-time.Hour)
			server.Spoil(2, notFound)
			backendtest.Fails(t, trySigning(t, store, old), "missing-key")
			if server.Calls() != 1 {
				t.Errorf("%d calls for an old key", server.Calls())
			}
		})
	}
}

func TestAKeyThatNeverAppearsIsNotRecorded(t *testing.T) {
	for _, place := range places {
		t.Run(place, func(t *testing.T) {
			fake, _, store := start(t)
			fake.Lag(1 << 20)
			t.Setenv("KEYTURN_BACKEND_TIMEOUT", "1500ms")
			_, err := store.New(t.Context(), "k", key.Ed25519, place)
			backendtest.Fails(t, err, "backend-timeout", "PRIVATE")
			checkHint(t, err, "keyturn keys attach", ":arn:aws:")
			if entries := must(store.List()); len(entries) != 0 {
				t.Errorf("recorded: %v", entries)
			}
		})
	}
}

func TestALostAnswerSaysThatTheKeyMayExist(t *testing.T) {
	for _, place := range places {
		t.Run(place, func(t *testing.T) {
			fake, server, store := start(t)
			server.Spoil(maxAttempts, func(w http.ResponseWriter, r *http.Request) {
				fake.ServeHTTP(httptest.NewRecorder(), r)
				fakeaws.Refuse(w, r, 500, "InternalFailure")
			})
			_, err := store.New(t.Context(), "k", key.Ed25519, place)
			backendtest.Fails(t, err, "backend-failed")
			checkHint(t, err, "may have been made")
		})
	}
}

func TestARefusedCallMadeNoKey(t *testing.T) {
	for _, place := range places {
		_, server, store := start(t)
		server.Spoil(1, func(w http.ResponseWriter, r *http.Request) {
			fakeaws.Refuse(w, r, 400, "AccessDeniedException")
		})
		_, err := store.New(t.Context(), "k", key.Ed25519, place)
		backendtest.Fails(t, err, "backend-denied", "may have been made")

		// This store has no old connection, on which a request could have gone out.
		_, server, store = start(t)
		server.Close()
		_, err = store.New(t.Context(), "k", key.Ed25519, place)
		backendtest.Fails(t, err, "backend-unreachable", "may have been made")
	}
}

func TestWhatWasMadeIsComparedWithWhatWasAsked(t *testing.T) {
	for place, backend := range map[string]keystore.Backend{places[0]: NewKMS(), places[1]: NewSecrets()} {
		t.Run(place, func(t *testing.T) {
			_, server, store := start(t)
			other := must(store.New(t.Context(), "other", key.MLDSA44, place))
			otherARN := must(parse(other.Backend, other.Location)).id
			server.Spoil(1, func(w http.ResponseWriter, _ *http.Request) {
				_, _ = w.Write([]byte(`{"ARN": "` + otherARN + `", "KeyMetadata": {"Arn": "` + otherARN + `"}}`))
			})
			_, _, err := backend.Create(t.Context(), place, "k", key.Ed25519)
			backendtest.Fails(t, err, "wrong-key")
		})
	}
}

func TestASecretUnderACustomersKey(t *testing.T) {
	const place = "aws-secrets:keys?kms-key=alias/ours"
	fake, _, store := start(t)
	fake.Deny("kms:GenerateDataKey")
	_, err := store.New(t.Context(), "k", key.Ed25519, place)
	backendtest.Fails(t, err, "backend-denied")
	checkHint(t, err, "secretsmanager:CreateSecret", "kms:GenerateDataKey", "kms:Decrypt")

	fake.Allow("kms:GenerateDataKey")
	first := must(store.New(t.Context(), "k", key.Ed25519, place))
	next := must(store.Successor(t.Context(), first, "k2", ""))
	ordinary := must(store.New(t.Context(), "ordinary", key.Ed25519, "aws-secrets:keys"))
	fake.Deny("kms:Decrypt")
	for _, e := range []keystore.Entry{first, next} {
		err := trySigning(t, store, e)
		backendtest.Fails(t, err, "backend-denied")
		checkHint(t, err, "secretsmanager:GetSecretValue", "kms:Decrypt")
	}
	if err := trySigning(t, store, ordinary); err != nil {
		t.Error(err)
	}
}
