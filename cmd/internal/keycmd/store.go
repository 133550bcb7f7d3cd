package keycmd

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/keyrun"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/trust"
)

// This file is what keys new, import and attach share: each puts a key into the keystore
// and, with --role or --use, proposes it to the catalog.

// keyResult is the JSON of those commands, and of keys add.
type keyResult struct {
	Key         string        `json:"key"`
	Name        string        `json:"name"`
	Algorithm   key.Algorithm `json:"algorithm"`
	Fingerprint string        `json:"fingerprint"`
	Uses        []trust.Use   `json:"uses,omitempty"` // of a service key
	changeResult
}

func addRoleFlag(cmd *cobra.Command, role *string) {
	cmd.Flags().StringVar(role, "role", "",
		"register the key in the catalog in this `ROLE`: catalog-maintainer, editor, ratifier, root or mirror-operator")
}

// A keyOrder is what one of those commands asks for.
type keyOrder struct {
	ref     string   // the key's name or fingerprint, if that is known beforehand
	details []string // whatever else decides which key it is

	role      string
	service   serviceFlags
	expires   time.Time
	algorithm key.Algorithm // empty if it is not known, or may be the default

	// create puts the key into the keystore. It is given the algorithm above or, if that
	// is empty and the key is for a catalog, the best that the catalog accepts.
	create func(key.Algorithm) (keystore.Entry, error)
}

// storeKey carries out an order. If the same command was cut off after storing its key,
// that key is taken up.
func (a *Group) storeKey(ctx context.Context, order keyOrder, out *keyResult) error {
	service, err := order.service.options(order.role)
	if err != nil {
		return err
	}
	if _, err := a.Keystore(); err != nil {
		return err
	}
	home, err := settings.Home()
	if err != nil {
		return err
	}
	run := keyrun.New(home, order.ref, order.details...)
	switch {
	case len(service.Uses) > 0:
		service.Key = a.orderedKey(run, order, out)
		service.Algorithm = order.algorithm
		service.Expires = order.expires
		err = a.registerService(ctx, service, out)
	case order.role != "":
		err = a.storeAndRegister(ctx, run, order, out)
	default:
		err = a.storeUnregistered(run, order, out)
	}
	if err != nil {
		return err
	}
	run.Finish()
	return nil
}

func (a *Group) storeUnregistered(run *keyrun.Run, order keyOrder, out *keyResult) error {
	if !order.expires.IsZero() {
		return core.Usage("--expires needs --role or --use: expiry is part of a key's entry in a catalog")
	}
	if order.service.holder != "" {
		return core.Usage("--holder needs --role or --use: the name is part of a key's entry in a catalog")
	}
	_, err := a.obtainKey(run, order, order.algorithm, out)
	return err
}

func (a *Group) storeAndRegister(ctx context.Context, run *keyrun.Run, order keyOrder, out *keyResult) error {
	role, err := trust.ParseRole(order.role)
	if err != nil {
		return err
	}
	source := a.orderedKey(run, order, out)
	opts := maintain.AddOptions{Key: source, Role: role, Algorithm: order.algorithm, Expires: order.expires}
	opts.Holder = order.service.holder
	addition, err := a.register(ctx, opts, out)
	if err == nil {
		return nil
	}
	e := fault.From(err, fault.Usage, "")
	switch {
	case e.Code == "duplicate-key" && run.Resumed && addition.Key.Role == role:
		a.Say("It is already registered as %s.", order.role)
		return nil
	case e.Code == string(trust.AlgorithmRefused) && out.Name != "":
		return e.WithHint("it is stored as %s, for other uses; a catalog takes an ML-DSA key", out.Name)
	}
	return err
}

// orderedKey is the source that carries out an order when the catalog asks for the key.
func (a *Group) orderedKey(run *keyrun.Run, order keyOrder, out *keyResult) maintain.KeySource {
	return func(_ context.Context, request maintain.KeyRequest) (maintain.NewKey, error) {
		if !request.MayCreate && !run.Unfinished(a.Store) {
			return maintain.NewKey{}, nil
		}
		entry, err := a.obtainKey(run, order, request.Algorithm, out)
		if err != nil {
			return maintain.NewKey{}, err
		}
		return a.asNewKey(entry), nil
	}
}

// obtainKey creates the key or takes up that of an earlier run, and shows it.
func (a *Group) obtainKey(run *keyrun.Run, order keyOrder, algorithm key.Algorithm, out *keyResult) (keystore.Entry, error) {
	entry, err := run.Obtain(a.Store, func() (keystore.Entry, error) { return order.create(algorithm) })
	if err != nil {
		return entry, err
	}
	if run.Resumed {
		a.Note("Finishing the earlier run, which stored the key %s.", entry.Name)
	}
	a.showKey(entry, out)
	return entry, nil
}

// register proposes a key to the current folder's catalog.
func (a *Group) register(ctx context.Context, opts maintain.AddOptions, out *keyResult) (maintain.Addition, error) {
	holder, err := a.currentHolder(nil)
	if err != nil {
		return maintain.Addition{}, err
	}
	holder.Confirm = a.noteHolderAndGoOn
	addition, err := holder.Add(ctx, opts)
	a.showOutcome(addition.Outcome, &out.changeResult)
	if err == nil && addition.Record == nil {
		a.Say("It is registered as %s. Commit %s and %s.", opts.Role, maintain.ManifestFile, maintain.HistoryFile)
	}
	return addition, err
}

func (a *Group) showKey(entry keystore.Entry, out *keyResult) {
	out.Key = entry.Public.ID()
	out.Name = entry.Name
	out.Algorithm = entry.Public.Algorithm()
	out.Fingerprint = entry.Public.Fingerprint().String()
	a.Say("Key %s (%s), stored as %s", out.Key, out.Algorithm, entry.Name)
	a.Say("Fingerprint %s", out.Fingerprint)
	for _, part := range entry.Parts() {
		if part.Backend != "file" {
			a.Say("Kept at %s", part.Location)
		}
	}
}
