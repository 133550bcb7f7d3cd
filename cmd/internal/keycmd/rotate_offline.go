package keycmd

import (
	"context"
	"errors"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// This file is the rotation of a key that is kept offline, such as a root.

// rotateIntoFile has a rotation make its new key in the file that --out names.
func (a *Group) rotateIntoFile(holder *maintain.Holder, old trust.Key, path string, opts *maintain.RotateOptions) error {
	if old.Role == trust.Service {
		return core.Usage("%s is a service key, which cannot do its work from an offline file", old.ID).
			WithHint("leave out --out")
	}
	a.warnIfPassphraseIsShared(path)
	fromFile := a.offlineSource(holder.Root, &offlineKey{path: path, name: string(old.Role)})
	opts.NewKey = func(ctx context.Context, request maintain.KeyRequest) (maintain.NewKey, error) {
		if request.DemandsCustody {
			return maintain.NewKey{}, fileIsNoCustody()
		}
		return fromFile(ctx, request)
	}
	holder.Signers = append(holder.Signers, opts.Approvers...) // the old key's file may be among them
	return nil
}

// isOfflineRoot reports whether a key is a root that is not in the user's keystore.
func (a *Group) isOfflineRoot(k trust.Key) bool {
	_, err := a.Store.Find(k.Fingerprint)
	return k.Role == trust.Root && err != nil
}

// adviseOnOfflineRoot says how the root's successor is kept offline, if the rotation did not do
// that. It returns the rotation's error, which may have a better hint.
func (a *Group) adviseOnOfflineRoot(r maintain.Rotation, err error) error {
	if r.Stage == maintain.NotStarted {
		return hintAtOut(err, r.Old)
	}
	if !r.Repeat {
		a.warnIfRootCameHome(r)
	}
	return err
}

// hintAtOut says how an offline root is rotated, if the rotation has asked for it in the keystore.
func hintAtOut(err error, old trust.Key) error {
	failure, ok := errors.AsType[*fault.Error](err)
	if !ok || failure.Code != "key-not-held" {
		return err
	}
	return failure.WithHint("if it is kept in a file, run: keyturn keys rotate %s --key ITS_FILE --out NEW_FILE; "+
		"if that file is gone, give the spare's with --key, and add --reason lost", old.Argument())
}

// warnIfRootCameHome warns if an offline root has been replaced by one beside the everyday key.
func (a *Group) warnIfRootCameHome(r maintain.Rotation) {
	entry, err := a.Store.Find(r.New.Fingerprint)
	if err != nil || entry.Backend != "file" {
		return
	}
	a.Alert(fault.New(fault.Usage, "root-in-home",
		"the old root was not in this home and the new one is, so whoever takes this home can change the key history").
		WithHint("to keep it offline, rotate once more: keyturn keys rotate %s --out FILE", r.New.Argument()))
}
