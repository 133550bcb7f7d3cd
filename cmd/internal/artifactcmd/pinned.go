package artifactcmd

import (
	"time"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/trustcmd"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// pinnedStore returns the service keys of the pinned history, with every revocation. The
// history stands in a trust store's place, so the default list is the one beside it.
func (a *Group) pinnedStore(path string, pin app.PinFlags, f trustcmd.StoreFlags, at time.Time) (*trust.Store, error) {
	history, err := a.PinnedHistory(pin, path)
	if err != nil {
		return nil, err
	}
	opts := artifact.RevocationOptions{Now: time.Now(), Tenant: f.Tenant, Environment: f.Environment}
	if at.After(opts.Now) {
		opts.Now = at
	}
	if err := history.CheckFresh(opts.Now); err != nil { // here, or the list would be blamed for it
		return nil, err
	}
	// Without a key that signs lists, a list that happens to lie there is someone else's.
	var list []byte
	if f.Revocations != "" || len(history.KeysFor(trust.RevocationsUse)) > 0 {
		list, err = a.readPinnedList(path, pin, &f)
		if err != nil {
			return nil, err
		}
	}
	opts.MemoryDir, err = app.RevocationMemoryDir()
	if err != nil {
		return nil, err
	}
	store, summary, err := artifact.ApplyHistory(history, list, opts)
	if err != nil {
		return nil, withPinHint(fault.From(f.InList(err), fault.Verification, "bad-revocations"))
	}
	if !store.HasRevocationList(f.Tenant, f.Environment) {
		a.warnOfMissingList(summary, artifact.HasRememberedList(opts.MemoryDir, store))
	}
	return store, nil
}

// readPinnedList returns the revocation list, or nil, and sets f.Path to the history beside it.
// The verifier's own folder comes first, or a download could hide the list there by bringing
// a copy of the history.
func (a *Group) readPinnedList(path string, pin app.PinFlags, f *trustcmd.StoreFlags) ([]byte, error) {
	for _, near := range []string{".", path} {
		source, err := a.FindHistory(pin, near)
		if err != nil {
			return nil, err
		}
		f.Path = source.Path()
		list, err := f.ReadList(f.Revocations != "")
		if err != nil || list != nil {
			return list, err
		}
	}
	return nil, nil
}

// warnOfMissingList tells a verifier that there may be revocations which it has not seen.
func (a *Group) warnOfMissingList(partial *artifact.RevocationSummary, seenBefore bool) {
	switch {
	case partial != nil:
		a.Warn(fault.New(fault.Usage, "revocations-partial",
			"the revocation list covers only one tenant or environment, and the key history reaches further").
			WithHint("say what you verify for, with --tenant and --environment"))
	case seenBefore:
		a.Alert(fault.New(fault.Verification, "revocations-absent",
			"a revocation list was accepted before, and none is here; the remembered one applies").
			WithHint("fetch the current list, and name it with --revocations FILE"))
	}
}

// withPinHint replaces the advice to edit a trust store, which a pinned verifier has none of.
func withPinHint(e *fault.Error) *fault.Error {
	switch e.Code {
	case string(trust.UnknownKey):
		return e.WithHint("only the history's service keys sign artifacts; if this key is new, " +
			"fetch the current history, or for a named pin run: keyturn pins update")
	case string(artifact.WrongPurpose):
		return e.WithHint("its publisher must sign it with a key that has the use artifact")
	case "revocations-signer":
		return e.WithHint("its publisher must sign it with a key that has the use revocations")
	}
	return e
}

// registeredServiceKey finds a key among the service keys of the current folder's catalog.
// A catalog that cannot be read draws a warning, since signing an artifact needs none.
func (a *Group) registeredServiceKey(public *key.PublicKey) (trust.ServiceKey, bool) {
	source, err := a.FindHistory(app.PinFlags{}, ".")
	if err != nil || source == nil {
		return trust.ServiceKey{}, false
	}
	history, err := source.Load()
	if err != nil && !public.Algorithm().IsMLDSA() { // for those, checkKnownRevocations warns
		a.Warn(fault.From(err, fault.Usage, "unreadable"))
	}
	if history == nil {
		return trust.ServiceKey{}, false
	}
	return history.ServiceKey(public.Fingerprint().String())
}

// useServiceKey makes a signature one that the history's verifiers can accept: it refuses
// a revoked key, and chooses the registered kid over one that the key's backend gives.
func (a *Group) useServiceKey(f *signFlags, name string, k trust.ServiceKey) error {
	if k.Revoked {
		return fault.New(fault.Signing, string(trust.Revoked), "the catalog has revoked the key %s (%s)", name, k.Reason).
			WithHint("sign with another key")
	}
	if _, status := f.Trust.Standing(k.ID, core.Now()); f.Trust != nil && status == trust.UnknownKey {
		return nil // the signature is for that store, which knows the key by another kid
	}
	if f.KeyID == "" {
		f.KeyID = k.ID
	}
	if f.Trust == nil && !k.Anchor().SignsArtifacts() {
		a.Alert(fault.New(fault.Signing, string(artifact.WrongPurpose),
			"the catalog does not register the key %s for artifacts, so its verifiers will refuse this signature", name).
			WithHint("sign with a key that has the use artifact"))
	}
	return nil
}
