package identitystore

import (
	"cmp"
	"encoding/base64"
	"os"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity/dns"
	"github.com/keyturn/keyturn/internal/encoding/secret"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// DefaultTTL is the records' time to live, in seconds, unless another is chosen.
const DefaultTTL = 86400

// A Destination is where records go: to a Server, to an Endpoint, or to be printed.
// It says where a secret is found, and never holds one.
type Destination struct {
	Print    bool   `json:"-"` // for one run
	Endpoint string `json:"endpoint,omitzero"`
	Server   string `json:"server,omitzero"`
	Zone     string `json:"zone,omitzero"`

	// The TSIG key is in KeyFile, in DMP's config, or else named here with its
	// secret in KEYTURN_TSIG_SECRET.
	KeyFile    string `json:"tsig_key_file,omitzero"`
	ConfigHome string `json:"tsig_config_home,omitzero"`
	KeyName    string `json:"tsig_key_name,omitzero"`
	Algorithm  string `json:"tsig_algorithm,omitzero"`
}

// With returns d changed as the fields that are set in given say.
func (d Destination) With(given Destination) (Destination, error) {
	switch {
	case given.Endpoint != "":
		d = Destination{Endpoint: given.Endpoint}
	case given.Server != "":
		d.Endpoint, d.Server = "", given.Server
	}
	if given.KeyFile != "" || given.KeyName != "" {
		d.KeyFile, d.KeyName, d.Algorithm, d.ConfigHome = given.KeyFile, given.KeyName, "", ""
	}
	d.Zone, d.Algorithm = cmp.Or(given.Zone, d.Zone), cmp.Or(given.Algorithm, d.Algorithm)
	if d.Server == "" && d != (Destination{Endpoint: d.Endpoint}) {
		return d, fault.New(fault.Usage, "no-destination", "a zone and a TSIG key need a server").WithHint("give --server ADDR")
	}
	return d, nil
}

// Publisher finds the destination's secret. It returns nil if there is nowhere to
// send the records, which are then to be printed.
func (d Destination) Publisher(timeout time.Duration) (dns.Publisher, error) {
	switch {
	case d.Endpoint != "":
		if strings.ContainsAny(d.Endpoint, "@?") {
			return nil, fault.New(fault.Usage, "bad-endpoint", "the endpoint is remembered, so it may hold no password or query").
				WithHint("put the token in KEYTURN_DMP_TOKEN")
		}
		return &dns.Node{Endpoint: d.Endpoint, Token: secret.Token(os.Getenv("KEYTURN_DMP_TOKEN")), Timeout: timeout}, nil
	case d.Server != "":
		k, err := d.tsigKey()
		if err != nil {
			return nil, err
		}
		return &dns.Updater{Server: d.Server, Zone: d.Zone, Key: k, Timeout: timeout}, nil
	}
	return nil, nil
}

func (d Destination) tsigKey() (none dns.TSIGKey, err error) {
	switch {
	case d.KeyFile != "":
		data, err := fsx.ReadFile(d.KeyFile, 64<<10)
		if err != nil {
			return none, fault.From(err, fault.Malformed, "unreadable").WithHint("name the TSIG key's file with --tsig-key-file FILE")
		}
		k, err := dns.ParseKeyFile(data)
		if err != nil {
			e := fault.From(err, fault.Malformed, "bad-tsig-key")
			return none, e.At(d.KeyFile, e.Line)
		}
		return k, nil
	case d.ConfigHome != "":
		c, err := ReadConfig(d.ConfigHome)
		if err != nil {
			return none, err
		}
		shared, err := ParseHex(c.get("tsig_secret_hex"))
		if err != nil {
			return none, c.bad("tsig_secret_hex", "is not hex digits")
		}
		return dns.NewTSIGKey(c.get("tsig_key_name"), cmp.Or(c.get("tsig_algorithm"), "hmac-sha256"), shared)
	}
	shared, err := base64.StdEncoding.DecodeString(secret.Token(os.Getenv("KEYTURN_TSIG_SECRET")))
	if err != nil {
		return none, fault.New(fault.Usage, "bad-tsig-key", "KEYTURN_TSIG_SECRET is not base64")
	}
	if d.KeyName == "" || len(shared) == 0 {
		return none, fault.New(fault.Usage, "no-tsig-key", "publishing to %s needs a TSIG key", d.Server).
			WithHint("give --tsig-key-file FILE, or --tsig-key-name NAME with the secret in KEYTURN_TSIG_SECRET")
	}
	return dns.NewTSIGKey(d.KeyName, cmp.Or(d.Algorithm, "hmac-sha256"), shared)
}

// Revocations returns the first of [Identity.Records], as far as they revoke.
func (id *Identity) Revocations() []dns.Record { return id.Records()[:len(id.revocations)] }

// Records returns all that is to be published, revocations first.
func (id *Identity) Records() []dns.Record {
	var records []dns.Record
	for _, value := range id.values() {
		name := id.Subject.RotationName(id.Hashed)
		if value == id.announcement {
			name = id.Subject.IdentityName(id.Hashed)
		}
		records = append(records, dns.Record{Name: name, Value: value, TTL: time.Duration(cmp.Or(id.TTL, DefaultTTL)) * time.Second})
	}
	return records
}
