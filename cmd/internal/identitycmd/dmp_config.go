package identitycmd

import (
	"cmp"
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/dns"
	"github.com/keyturn/keyturn/identity/owner"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/encoding/yamldoc"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
)

const maxDMPConfigSize = 1 << 20

// dmpConfigNames are the values that are read from DMP's config.
var dmpConfigNames = []string{
	"username", "domain", "identity_domain", "cluster_base_domain",
	"kdf_salt", "passphrase_file", "verify_pubkey",
	"endpoint", "http_token",
	"tsig_key_name", "tsig_secret_hex", "tsig_algorithm", "tsig_dns_server", "tsig_dns_port", "tsig_zone",
}

// A dmpConfig is the config.yaml of DMP's own client. A nil one has no values.
type dmpConfig struct {
	home string // its folder, as an absolute path
	doc  *yamldoc.Doc
}

// loadDMPConfig uses DMP's config only if passphrases are in play, or if it is about
// this very subject, whose identity a new key would then shadow.
func (e *editor) loadDMPConfig() error {
	var err error
	switch {
	case e.id.Settings.Derivation != nil:
		e.config, err = rereadDMPConfig(e.dmp.configHome, e.id.Settings.Derivation.ConfigHome)
	case e.dmp.asked():
		e.config, err = readDMPConfig(e.dmp.configHome)
	case e.id.Key() == nil:
		// Nobody asked for the config, so damage to it is passed over.
		config, _ := readDMPConfig("")
		if config.isAbout(e.id.Subject()) {
			e.config = config
			e.dmp.chosen = true
		}
	}
	return err
}

// readDMPConfig reads the config in home, or else in DMP_CONFIG_HOME or ~/.dmp. It
// returns nil if no folder is named and ~/.dmp has none.
func readDMPConfig(home string) (*dmpConfig, error) {
	home = cmp.Or(home, os.Getenv("DMP_CONFIG_HOME"))
	dir, err := fsx.Abs(settings.ExpandHome(cmp.Or(home, "~/.dmp")))
	if err != nil {
		return nil, err
	}
	c := &dmpConfig{home: dir}
	data, err := fsx.ReadFile(c.path(), maxDMPConfigSize)
	if home == "" && fsx.Absent(err) {
		return nil, nil
	}
	if err != nil {
		return nil, unreadableConfig(err)
	}
	c.doc, err = yamldoc.Parse(c.path(), data)
	if err != nil {
		return nil, hideSecrets(unreadableConfig(err), data)
	}
	if err := c.checkSingleValues(); err != nil {
		return nil, err
	}
	return c, nil
}

// rereadDMPConfig reads the config that the user names, or else the one that an identity
// was made with. That one may have gone since, because the identity holds the salt.
func rereadDMPConfig(namedHome, savedHome string) (*dmpConfig, error) {
	if home := cmp.Or(namedHome, os.Getenv("DMP_CONFIG_HOME")); home != "" {
		return readDMPConfig(home)
	}
	if savedHome == "" {
		return nil, nil
	}
	c, err := readDMPConfig(savedHome)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return c, err
}

// hideSecrets replaces a syntax error on the line of a secret, since it may quote that line.
func hideSecrets(failure *fault.Error, config []byte) error {
	decoded, _, err := text.Decode(config)
	lines := strings.Split(string(decoded), "\n")
	if err != nil || failure.Line < 1 || failure.Line > len(lines) {
		return failure
	}
	for _, name := range []string{"http_token", "tsig_secret_hex"} {
		if strings.Contains(lines[failure.Line-1], name) {
			return fault.New(fault.Usage, failure.Code, "the line with %s is not valid YAML, or repeats a name", name).
				At(failure.Path, failure.Line).
				WithHint("write it once, as %s: 'VALUE'", name)
		}
	}
	return failure
}

func unreadableConfig(cause error) *fault.Error {
	return fault.From(cause, fault.Usage, "bad-config").WithKind(fault.Usage)
}

func (c *dmpConfig) path() string {
	return filepath.Join(c.home, "config.yaml")
}

// get returns a single value, or "" if the config has none of that name.
func (c *dmpConfig) get(name string) string {
	if c == nil {
		return ""
	}
	return c.doc.Root().Get(name).Text()
}

func (c *dmpConfig) line(name string) int {
	return c.doc.Root().Get(name).Line()
}

// checkSingleValues refuses a list or a mapping where one value is read, since it
// would otherwise pass for no value at all.
func (c *dmpConfig) checkSingleValues() error {
	for _, name := range dmpConfigNames {
		kind := c.doc.Root().Get(name).Kind()
		if kind == yamldoc.List || kind == yamldoc.Map {
			return c.badValue(name, "is "+kind.String()+", and not a single value")
		}
	}
	return nil
}

func (c *dmpConfig) badValue(name, problem string) *fault.Error {
	return fault.New(fault.Usage, "bad-config", "%s %s", name, problem).At(c.path(), c.line(name))
}

// domain returns the domain of the hashed names, or "". That of a pinned cluster
// replaces the config's own.
func (c *dmpConfig) domain() string {
	return cmp.Or(c.get("cluster_base_domain"), c.get("domain"))
}

// usesHashedNames reports whether DMP's client publishes under the hashed names.
func (c *dmpConfig) usesHashedNames() bool {
	return c.get("identity_domain") == ""
}

// subject returns the configured user.
func (c *dmpConfig) subject() (identity.Subject, error) {
	user := c.get("username")
	host := cmp.Or(c.get("identity_domain"), c.domain())
	if user == "" || host == "" {
		return identity.Subject{}, c.badValue("username", "and domain do not settle whose identity this is").
			WithHint("name the subject: USER@HOST")
	}
	return identity.ParseSubject(identity.User, user+"@"+host)
}

// isAbout reports whether this is the config of the subject, and not of somebody else.
func (c *dmpConfig) isAbout(subject identity.Subject) bool {
	if c == nil {
		return false
	}
	configured, err := c.subject()
	return err == nil && configured == subject
}

// salt returns the configured salt, or nil for DMP's built-in one.
func (c *dmpConfig) salt() ([]byte, error) {
	salt, err := text.ParseHex(c.get("kdf_salt"))
	if err != nil {
		return nil, c.badValue("kdf_salt", "is not hex digits")
	}
	if len(salt) == 0 {
		return nil, nil
	}
	return salt, nil
}

// passphraseFile returns the file of the current passphrase, or "".
func (c *dmpConfig) passphraseFile() string {
	return settings.ExpandHome(c.get("passphrase_file"))
}

// verifyKey returns the key that DMP's client expects the subject's passphrase to give.
// It returns nil if the config names none, or is somebody else's.
func (c *dmpConfig) verifyKey(subject identity.Subject) (*key.PublicKey, error) {
	if c.get("verify_pubkey") == "" || !c.isAbout(subject) {
		return nil, nil
	}
	public, err := identity.ParseKey(c.get("verify_pubkey"))
	if err != nil {
		return nil, c.badValue("verify_pubkey", "is not a key in hex")
	}
	return public, nil
}

// wrongPassphrase is the error for a passphrase whose key is not that of verify_pubkey.
func (c *dmpConfig) wrongPassphrase(derived *key.PublicKey) *fault.Error {
	return fault.New(fault.Signing, "wrong-passphrase", "the passphrase gives the key %s, but verify_pubkey is %s",
		identity.FormatKey(derived), c.get("verify_pubkey")).
		At(c.path(), c.line("verify_pubkey")).
		WithHint("check the passphrase and the salt; DMP_PASSPHRASE overrides the config's file")
}

// switchTo points the config at the passphrase of the key k, in the file at path. DMP's
// client refuses a passphrase that does not give verify_pubkey, so both values change
// in one write, or neither does.
func (c *dmpConfig) switchTo(path string, k *key.PublicKey) error {
	if path != c.passphraseFile() {
		absolute, err := fsx.Abs(path)
		if err != nil {
			return err
		}
		if err := c.set("passphrase_file", absolute); err != nil {
			return err
		}
	}
	if c.get("verify_pubkey") != "" {
		if err := c.set("verify_pubkey", identity.FormatKey(k)); err != nil {
			return err
		}
	}
	// The config may be a link into a folder of dotfiles, and is to stay one.
	target, err := filepath.EvalSymlinks(c.path())
	if err != nil {
		return fsx.WriteError(c.path(), err)
	}
	return fsx.WriteFile(target, c.doc.Bytes(), 0o600)
}

func (c *dmpConfig) set(name, value string) error {
	return c.doc.Set(yamldoc.Field{Key: name, Value: yamldoc.Str(value)})
}

// destination returns where DMP's client publishes, if anywhere.
func (c *dmpConfig) destination() (owner.Destination, error) {
	if c.get("tsig_key_name") == "" || c.get("tsig_secret_hex") == "" {
		return owner.Destination{Endpoint: c.get("endpoint")}, nil
	}
	if c.get("tsig_dns_server") == "" {
		return owner.Destination{}, c.badValue("tsig_key_name", "is set, but tsig_dns_server is not")
	}
	server := net.JoinHostPort(c.get("tsig_dns_server"), cmp.Or(c.get("tsig_dns_port"), "53"))
	return owner.Destination{Server: server, Zone: c.get("tsig_zone"), ConfigHome: c.home}, nil
}

func (c *dmpConfig) tsigKey() (dns.TSIGKey, error) {
	shared, err := text.ParseHex(c.get("tsig_secret_hex"))
	if err != nil {
		return dns.TSIGKey{}, c.badValue("tsig_secret_hex", "is not hex digits")
	}
	return dns.NewTSIGKey(c.get("tsig_key_name"), cmp.Or(c.get("tsig_algorithm"), defaultTSIGAlgorithm), shared)
}
