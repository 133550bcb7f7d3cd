package requestcmd

import (
	"slices"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// watchRoots returns the roots of a history that has just been loaded from source. They
// follow its later changes, and write those to the server's log.
func (a *Group) watchRoots(source *catalog.HistorySource, history *trust.History) (*delegate.Roots, error) {
	roots, err := delegate.NewRoots(history.Pin(), history)
	if err != nil {
		return nil, err
	}
	return roots, roots.Watch(delegate.HistorySource{Files: source.Files(), Load: source.Load, Log: a.serverLog()})
}

// proxyRoots returns the roots that --pin lets in, or nil without it.
func (a *Group) proxyRoots(f app.PinFlags) (*delegate.Roots, error) {
	if f.Pin == "" {
		return nil, nil
	}
	source, err := a.FindHistory(f, ".")
	if err != nil {
		return nil, err
	}
	history, err := source.Load()
	if err != nil {
		return nil, err
	}
	if err := history.CheckFresh(core.Now()); err != nil {
		return nil, err
	}
	roots, err := a.watchRoots(source, history)
	if err != nil {
		return nil, err
	}
	isAccepted := func(k trust.ServiceKey) bool { return roots.Check(k.Public, core.Now()) == nil }
	if !slices.ContainsFunc(history.KeysFor(trust.RequestUse), isAccepted) {
		a.Alert(fault.New(fault.Usage, "no-roots",
			"the key history has no key in good standing with the use request, so every request is refused").
			WithHint("a maintainer registers one with: keyturn keys add KEY --use request"))
	}
	return roots, nil
}

// custodianRoots returns the history that can revoke a custodian's root: the pinned one,
// or else its catalog's, or nil. It fails if the root is revoked already.
func (a *Group) custodianRoots(f app.PinFlags, root *key.PublicKey) (*delegate.Roots, error) {
	source, err := a.FindHistory(f, ".")
	if err != nil || source == nil {
		return nil, err
	}
	history, err := source.Load()
	if err != nil {
		e := fault.From(err, fault.Malformed, "unreadable")
		return nil, fault.New(e.Kind, e.Code, "cannot tell whether the root key is revoked: %s", e.Message).
			At(e.Path, e.Line).WithHint("%s", e.Hint)
	}
	if history == nil {
		return nil, a.checkRootInManifest(root)
	}
	roots, err := a.watchRoots(source, history)
	if err != nil {
		return nil, err
	}
	if err := roots.CheckNotRevoked(root); err != nil {
		return nil, fault.From(err, fault.Signing, "root-revoked").WithKind(fault.Signing)
	}
	if err := roots.Check(root, core.Now()); err != nil && f.Pin != "" {
		e := fault.From(err, fault.Verification, "refused")
		a.Alert(fault.New(fault.Usage, e.Code, "services with this pin will refuse these Permits: %s", e.Message))
	}
	return roots, nil
}

// checkRootInManifest refuses a root that a catalog without a key history has revoked.
func (a *Group) checkRootInManifest(root *key.PublicKey) error {
	known := trust.Anchor{Public: root}
	if err := a.AddCatalogLimits(&known); err != nil {
		return err
	}
	if known.Revocation.Reason == "" {
		return nil
	}
	return fault.New(fault.Signing, "root-revoked", "the catalog has revoked the root key %s (%s)",
		root.ID(), known.Revocation).WithHint("start the custodian with another root")
}
