package keybook

import (
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/internal/encoding/yamldoc"
)

// This file reads a manifest's choices for its signers. They are no part of what is trusted,
// so a mistake in one stops only those who would go by it.

const (
	defaultKey     = "default_key"
	defaultBackend = "default_backend"
)

// DefaultKey returns the key that the manifest would have signers use, or "".
func (m *Manifest) DefaultKey() (string, error) {
	node, err := m.signerDefault(defaultKey)
	return strings.TrimSpace(node.Text()), err
}

// DefaultBackend returns the kind of backend in which the manifest at root would have new keys
// kept. It returns "" if there is none, or no manifest that can be read.
func DefaultBackend(root string) (string, error) {
	m, _ := readManifest(filepath.Join(root, ManifestFile)) // whatever opens the catalog reports the error
	if m == nil {
		return "", nil
	}
	node, err := m.signerDefault(defaultBackend)
	if err != nil {
		return "", err
	}
	kind := strings.TrimSpace(node.Text())
	if strings.Trim(strings.ToLower(kind), "abcdefghijklmnopqrstuvwxyz0123456789-") != "" {
		return "", m.bad(node, "a catalog may name a kind of backend, but not where it is").
			WithHint("write a kind alone, such as vault or hsm; its address belongs in each user's config.toml")
	}
	return kind, nil
}

// signerDefault returns a member that may lie at the top level or under signing.
func (m *Manifest) signerDefault(name string) (yamldoc.Node, error) {
	root := m.doc.Root()
	top := root.Get(name)
	nested := root.Get("signing").Get(name)
	if absent(top) && absent(nested) {
		return yamldoc.Node{}, nil
	}
	if absent(top) {
		return nested, m.expect(nested, yamldoc.Scalar, name)
	}
	if !absent(nested) && nested.Text() != top.Text() {
		return yamldoc.Node{}, m.bad(nested, "%s is given twice, with different values", name).WithHint("keep one of them")
	}
	return top, m.expect(top, yamldoc.Scalar, name)
}
