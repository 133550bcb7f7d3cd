package vault

import (
	"context"
	"time"

	"github.com/keyturn/keyturn/fault"
)

// checkMount refuses a mount that cannot keep a key, before one is sent to it. A token
// need not be allowed to ask, so [KV.write] checks the answer to the write as well.
func (b *KV) checkMount(ctx context.Context, r ref) error {
	if err := b.checkEngineVersion(ctx, r); err != nil {
		return err
	}
	type mountConfig struct {
		DeleteAfter string `json:"delete_version_after"`
	}
	q := &call{key: r, verb: "read the mount of", otherPath: r.mount + "/config"}
	config, err := fetch[mountConfig](ctx, &b.client, q)
	if err != nil {
		return unlessWithheld(err)
	}
	lifetime, _ := time.ParseDuration(config.DeleteAfter) // 0 if the server does not say
	if lifetime <= 0 {
		return nil
	}
	return failure("unsuitable-mount",
		"cannot store %s: the mount's delete_version_after would delete the key after %s", r.name(), lifetime).
		WithHint("use another mount, or turn that off: %s",
			r.serverCommand("write", r.mount+"/config", "delete_version_after=0s"))
}

// checkEngineVersion asks what Vault's own command asks, which needs no policy.
func (b *KV) checkEngineVersion(ctx context.Context, r ref) error {
	type mountDescription struct {
		Type    string `json:"type"`
		Options struct {
			Version string `json:"version"`
		} `json:"options"`
	}
	q := &call{key: r, verb: "read the mount of", otherPath: "sys/internal/ui/mounts/" + r.mount}
	mount, err := fetch[mountDescription](ctx, &b.client, q)
	if err != nil {
		return unlessWithheld(err)
	}
	isKV := mount.Type == "kv" || mount.Type == "generic"
	if isKV && mount.Options.Version != "2" {
		return version1Mount(r)
	}
	return nil
}

// unlessWithheld drops the error of a server that is there, but will not answer this question.
func unlessWithheld(err error) error {
	switch codeOf(err) {
	case "backend-denied", "backend-failed", "missing-key":
		return nil
	}
	return err
}

// explainFailedRead blames a version 1 mount, if that is why a key could not be read.
func (b *KV) explainFailedRead(ctx context.Context, r ref, readErr error) error {
	if unlessWithheld(readErr) != nil {
		return readErr
	}
	if err := b.checkEngineVersion(ctx, r); codeOf(err) == "unsuitable-mount" {
		return err
	}
	return readErr
}

func version1Mount(r ref) *fault.Error {
	return failure("unsuitable-mount", "%s is a KV version 1 mount, and keyturn needs version 2", r.mount).
		WithHint("use a version 2 mount, or upgrade this one: %s", r.serverCommand("kv", "enable-versioning", r.mount))
}

// dueForDeletion is the error for a copy of a key that the server has given a deletion time.
func dueForDeletion(r ref, when string) *fault.Error {
	return failure("unsuitable-mount", "Vault will delete the key at %s at %.40q, because of delete_version_after",
		r.name(), when).
		WithHint("use another mount, or set delete_version_after=0s; then remove that copy: %s", deleteCommand(r))
}

func deleteCommand(r ref) string { return r.serverCommand("kv", "metadata", "delete", r.name()) }
