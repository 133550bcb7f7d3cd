package vault

import (
	"context"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/internal/sys/wait"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

// NextVersion returns the latest version, after rotating the key if that is e's.
func (t *Transit) NextVersion(ctx context.Context, e keystore.Entry) (string, *key.PublicKey, error) {
	ctx, cancel := withTimeLimit(ctx)
	defer cancel()
	r, k, err := t.readRecorded(ctx, e)
	if err != nil {
		return "", nil, err
	}
	if k.Latest <= r.version {
		k, err = t.rotate(ctx, r)
		if err != nil {
			return "", nil, err
		}
	}
	r.version = k.Latest
	r.idForm = "" // no ledger knows the new version by an id yet
	return k.locate(r)
}

// rotate adds a version to a key, and returns the key once it shows one after r's.
func (t *Transit) rotate(ctx context.Context, r ref) (*transitKey, error) {
	q := &call{
		key:      r,
		verb:     "rotate",
		endpoint: "keys",
		suffix:   "/rotate",
		body:     []byte("{}"),
		noRetry:  true, // each try would add a version
	}
	_, rotateErr := t.client.do(ctx, q)
	if rotateErr == nil {
		return t.awaitLaterVersion(ctx, r)
	}
	if !q.mayHaveWorked {
		return nil, rotateErr
	}
	k, err := t.lookForLaterVersion(ctx, r)
	if err != nil {
		return nil, rotateErr
	}
	return k, nil
}

func (t *Transit) awaitLaterVersion(ctx context.Context, r ref) (*transitKey, error) {
	return t.awaitKey(ctx, r, "a later version of", func(k *transitKey) bool { return k.Latest > r.version })
}

// lookForLaterVersion waits only briefly, for a version that may not exist.
func (t *Transit) lookForLaterVersion(ctx context.Context, r ref) (*transitKey, error) {
	ctx, cancel := context.WithTimeout(ctx, lagAllowance)
	defer cancel()
	return t.awaitLaterVersion(ctx, r)
}

// Retire raises min_encryption_version past e's version, which stops the earlier
// ones too. A setting that is already higher is left alone. Retire succeeds only
// when it has read the setting back, so a key that the server lacks is an error.
func (t *Transit) Retire(ctx context.Context, e keystore.Entry) error {
	ctx, cancel := withTimeLimit(ctx)
	defer cancel()
	r, k, err := t.readRecorded(ctx, e)
	if err != nil {
		return err
	}
	if k.Latest <= r.version {
		if _, err := t.lookForLaterVersion(ctx, r); err != nil {
			return explainNoLaterVersion(r, err)
		}
	}
	isRetired := func(k *transitKey) bool { return k.MinEncryption > r.version }
	if !isRetired(k) {
		if err := t.raiseMinimum(ctx, r); err != nil {
			return err
		}
	}
	_, err = t.awaitKey(ctx, r, fmt.Sprintf("the retirement of version %d of", r.version), isRetired)
	return err
}

func explainNoLaterVersion(r ref, err error) error {
	if codeOf(err) != "backend-timeout" {
		return err
	}
	return failure("backend-failed", "cannot retire version %d of %s: Vault shows no later one", r.version, r.name()).
		WithHint("rotate the key first")
}

// raiseMinimum sets min_encryption_version to the version after r's. It looks at the
// setting before each try, so as not to lower what another has raised meanwhile.
func (t *Transit) raiseMinimum(ctx context.Context, r ref) error {
	for tries := 1; ; tries++ {
		minimum, err := t.currentMinimum(ctx, r)
		if err != nil {
			return err
		}
		if minimum > r.version {
			return nil
		}
		q := configCall(r, fmt.Sprintf(`{"min_encryption_version":%d}`, r.version+1))
		q.noRetry = true
		_, err = t.client.do(ctx, q)
		if err == nil || !q.mayHaveWorked || tries == maxTries || !wait.IfItFits(ctx, retryDelay(tries)) {
			return err
		}
	}
}

// currentMinimum returns min_encryption_version as the active node has it. A read
// could come from a standby that lags, so this writes no settings, which is forwarded
// and is answered with the key. An older Vault answers with nothing, and is then read.
func (t *Transit) currentMinimum(ctx context.Context, r ref) (int, error) {
	body, err := t.client.do(ctx, configCall(r, "{}"))
	if err != nil {
		return 0, err
	}
	var written struct {
		Data *transitKey `json:"data"`
	}
	if json.Unmarshal(body, &written) == nil && written.Data != nil {
		return written.Data.MinEncryption, nil
	}
	k, err := t.read(ctx, r)
	if err != nil {
		return 0, err
	}
	return k.MinEncryption, nil
}

func configCall(r ref, body string) *call {
	return &call{key: r, verb: "retire a version of", endpoint: "keys", suffix: "/config", body: []byte(body)}
}

// readRecorded reads e's key, and makes sure that it is not another of that name. It
// waits a little for a node that lacks the key, or e's version of it.
func (t *Transit) readRecorded(ctx context.Context, e keystore.Entry) (ref, *transitKey, error) {
	r, err := resolveLocation(transitScheme, e.Location)
	if err != nil {
		return ref{}, nil, err
	}
	k, err := t.readVersion(ctx, r)
	if err != nil {
		return ref{}, nil, err
	}
	_, public, err := k.locate(r)
	if err != nil {
		return ref{}, nil, err
	}
	if !public.Equal(e.Public) {
		return ref{}, nil, failure("wrong-key", "version %d of %s at %s is %s, and %s is recorded",
			r.version, r.name(), r.addr, public.ID(), e.Public.ID()).
			WithHint("check %s; the key may have been deleted and made again", r.family.addrVariable())
	}
	return r, k, nil
}

// readVersion reads a key until it has r's version, or until a node should have learnt of that.
func (t *Transit) readVersion(ctx context.Context, r ref) (*transitKey, error) {
	q := readCall(r)
	q.lagUntil = time.Now().Add(lagAllowance)
	for misses := 1; ; misses++ {
		k, err := fetch[transitKey](ctx, &t.client, q)
		if err != nil {
			return nil, err
		}
		if k.Latest >= r.version || time.Now().After(q.lagUntil) || !wait.IfItFits(ctx, pollDelay(misses)) {
			return k, nil
		}
	}
}
