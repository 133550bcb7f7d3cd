package identitystore

import (
	"cmp"
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"unicode"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/encoding/yamldoc"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
)

// A Config is the config.yaml of DMP's own client.
type Config struct {
	Home string // its folder, absolute
	doc  *yamldoc.Doc
}

// ReadConfig reads the config in home, or else in DMP_CONFIG_HOME or ~/.dmp. It
// returns nil if no folder is named and ~/.dmp has none.
func ReadConfig(home string) (*Config, error) {
	home = cmp.Or(home, os.Getenv("DMP_CONFIG_HOME"))
	dir, err := fsx.Abs(expandHome(cmp.Or(home, "~/.dmp")))
	if err != nil {
		return nil, err
	}
	c := &Config{Home: dir}
	data, err := fsx.ReadFile(c.Path(), maxFileSize)
	if home == "" && fsx.Absent(err) {
		return nil, nil
	}
	if err == nil {
		c.doc, err = yamldoc.Parse(c.Path(), data)
	}
	if err != nil {
		return nil, fault.From(err, fault.Usage, "bad-config").WithKind(fault.Usage)
	}
	return c, nil
}

// Config reads the config in home, or else the one that d was made with, which may
// have gone since: d holds the salt.
func (d *Derivation) Config(home string) (*Config, error) {
	if home = cmp.Or(home, os.Getenv("DMP_CONFIG_HOME")); home != "" {
		return ReadConfig(home)
	}
	if d.ConfigHome == "" {
		return nil, nil
	}
	c, err := ReadConfig(d.ConfigHome)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return c, err
}

func expandHome(path string) string {
	if rest, ok := strings.CutPrefix(path, "~/"); ok {
		if home, err := os.UserHomeDir(); err == nil {
			return filepath.Join(home, rest)
		}
	}
	return path
}

// Path returns the config's file.
func (c *Config) Path() string { return filepath.Join(c.Home, "config.yaml") }

func (c *Config) get(name string) string {
	if c == nil || c.doc.Root().Get(name).Kind() != yamldoc.Scalar {
		return ""
	}
	return c.doc.Root().Get(name).Text()
}

func (c *Config) bad(name, problem string) *fault.Error {
	return fault.New(fault.Usage, "bad-config", "%s %s", name, problem).At(c.Path(), c.doc.Root().Get(name).Line())
}

// Domain returns the domain of the hashed names, or "". A pinned cluster's replaces
// the config's own.
func (c *Config) Domain() string { return cmp.Or(c.get("cluster_base_domain"), c.get("domain")) }

// Hashed reports whether DMP's client publishes under the hashed names.
func (c *Config) Hashed() bool { return c != nil && c.get("identity_domain") == "" }

// Subject returns the configured user.
func (c *Config) Subject() (identity.Subject, error) {
	user, host := c.get("username"), cmp.Or(c.get("identity_domain"), c.Domain())
	if user == "" || host == "" {
		return identity.Subject{}, c.bad("username", "and domain do not settle whose identity this is").WithHint("name the subject: USER@HOST")
	}
	return identity.ParseSubject(identity.User, user+"@"+host)
}

// Salt returns the configured salt, or nil for DMP's built-in one.
func (c *Config) Salt() ([]byte, error) {
	kind := c.doc.Root().Get("kdf_salt").Kind()
	salt, err := ParseHex(c.get("kdf_salt"))
	if err != nil || kind == yamldoc.List || kind == yamldoc.Map {
		return nil, c.bad("kdf_salt", "is not hex digits")
	}
	if len(salt) == 0 {
		return nil, nil
	}
	return salt, nil
}

// PassphraseFile returns the file of the current passphrase, or "".
func (c *Config) PassphraseFile() string { return expandHome(c.get("passphrase_file")) }

// CheckKey refuses a passphrase's key if the config names another as the subject's.
func (c *Config) CheckKey(subject identity.Subject, k *key.PublicKey) error {
	if c.get("verify_pubkey") == "" {
		return nil
	}
	if own, _ := c.Subject(); own != subject {
		return nil
	}
	want, err := ParseKey(c.get("verify_pubkey"))
	if err != nil {
		return c.bad("verify_pubkey", "is not a key in hex")
	}
	if !want.Equal(k) {
		return fault.New(fault.Signing, "wrong-passphrase", "the passphrase gives the key %s, but verify_pubkey is %s", Hex(k), Hex(want)).
			At(c.Path(), c.doc.Root().Get("verify_pubkey").Line()).
			WithHint("check the passphrase and the salt; DMP_PASSPHRASE overrides the config's file")
	}
	return nil
}

// SetPassphraseFile points the config at the passphrase of the key k. It keeps the
// salt, and brings verify_pubkey up to date, or DMP's client would refuse that key.
func (c *Config) SetPassphraseFile(path string, k *key.PublicKey) error {
	path, err := fsx.Abs(path)
	if err != nil {
		return err
	}
	if err := c.doc.Set(yamldoc.Field{Key: "passphrase_file", Value: yamldoc.Str(path)}); err != nil {
		return err
	}
	if c.get("verify_pubkey") != "" {
		if err := c.doc.Set(yamldoc.Field{Key: "verify_pubkey", Value: yamldoc.Str(Hex(k))}); err != nil {
			return err
		}
	}
	return fsx.WriteFile(c.Path(), c.doc.Bytes(), 0o600)
}

// Destination returns where DMP's client publishes, if anywhere.
func (c *Config) Destination() (Destination, error) {
	if c.get("tsig_key_name") == "" || c.get("tsig_secret_hex") == "" {
		return Destination{Endpoint: c.get("endpoint")}, nil
	}
	if c.get("tsig_dns_server") == "" {
		return Destination{}, c.bad("tsig_key_name", "is set, but tsig_dns_server is not")
	}
	server := net.JoinHostPort(c.get("tsig_dns_server"), cmp.Or(c.get("tsig_dns_port"), "53"))
	return Destination{Server: server, Zone: c.get("tsig_zone"), ConfigHome: c.Home}, nil
}

// ReadPassphrase reads a passphrase as DMP does: the whole file, trimmed.
func ReadPassphrase(path string) ([]byte, error) {
	data, _, err := text.ReadFile(path, 64<<10)
	if err != nil {
		return nil, fault.From(err, fault.Usage, "bad-passphrase-file").WithKind(fault.Usage)
	}
	return []byte(strings.TrimFunc(string(data), func(r rune) bool { return unicode.IsSpace(r) || r >= 0x1c && r <= 0x1f })), nil
}
