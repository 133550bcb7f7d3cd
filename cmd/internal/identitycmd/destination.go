package identitycmd

import (
	"cmp"
	"encoding/base64"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity/dns"
	"github.com/keyturn/keyturn/identity/owner"
	"github.com/keyturn/keyturn/internal/encoding/secret"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

const (
	defaultTSIGAlgorithm = "hmac-sha256"
	maxTSIGFileSize      = 64 << 10
)

// destinationFlags say where records go. All but print and resolver are remembered with the identity.
type destinationFlags struct {
	owner.Destination
	ttl      int
	hashed   bool
	print    bool
	resolver string
}

func (f *destinationFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.Server, "server", "", "publish by RFC 2136 to the zone's primary at `ADDR`")
	flags.StringVar(&f.Zone, "zone", "", "the `ZONE` to update (default: the server is asked)")
	flags.StringVar(&f.KeyFile, "tsig-key-file", "", "the TSIG key's `FILE`, as tsig-keygen writes it")
	flags.StringVar(&f.KeyName, "tsig-key-name", "",
		"the TSIG key's `NAME`, with its base64 secret in KEYTURN_TSIG_SECRET")
	flags.StringVar(&f.Algorithm, "tsig-algorithm", "", "that key's `ALGORITHM` (default hmac-sha256)")
	flags.StringVar(&f.Endpoint, "endpoint", "",
		"publish to the DMP node at `URL`, with any token in KEYTURN_DMP_TOKEN or DMP's config")
	flags.StringVar(&f.resolver, "resolver", "",
		"read the zone from the name server at `ADDR` (default: that of --server, or none)")
	flags.BoolVar(&f.print, "print", false,
		"print zone-file lines instead (the default until a server or endpoint is given)")
	flags.IntVar(&f.ttl, "ttl", 0, "the records' time to live in `SECONDS` (default 86400)")
	flags.BoolVar(&f.hashed, "hashed", false,
		"publish a user's records under names of their own, not the host's shared ones")
	cmd.MarkFlagsMutuallyExclusive("server", "endpoint", "print")
	cmd.MarkFlagsMutuallyExclusive("tsig-key-file", "tsig-key-name")
}

// changesSettings reports whether any flag was given that is remembered.
func (f *destinationFlags) changesSettings() bool {
	return f.Destination != (owner.Destination{}) || f.ttl != 0 || f.hashed
}

// applyDestinationFlags lays the flags over the saved settings, or for a new identity
// over DMP's config. It finds the secret now, so that a mistake there changes nothing.
func (e *editor) applyDestinationFlags(cmd *cobra.Command) error {
	settings := &e.id.Settings
	if e.id.Key() == nil && e.config.isAbout(e.id.Subject()) {
		configured, err := e.config.destination()
		if err != nil {
			return err
		}
		settings.Destination = configured
		settings.Hashed = e.config.usesHashedNames()
	}
	if cmd.Flags().Changed("ttl") {
		if e.destination.ttl < 1 || e.destination.ttl >= 1<<31 {
			return core.Usage("--ttl is a number of seconds from 1 to 2147483647")
		}
		settings.TTL = e.destination.ttl
	}
	if cmd.Flags().Changed("hashed") {
		settings.Hashed = e.destination.hashed
	}

	chosen, err := e.chooseDestination()
	if err != nil {
		return err
	}
	if server := cmp.Or(e.destination.resolver, chosen.Server); server != "" {
		e.id.Resolver = &dns.Resolver{Server: server, Timeout: e.timeout}
	}
	if e.destination.print {
		return nil
	}
	e.id.Publisher, err = newPublisher(chosen, e.timeout)
	if err != nil {
		return err
	}
	if node, ok := e.id.Publisher.(*dns.Node); ok && node.Token == "" {
		node.Token = e.configuredToken(node.Endpoint)
	}
	return nil
}

// configuredToken returns the http_token of DMP's config, or "" if it is not to be sent
// to the endpoint.
func (e *editor) configuredToken(endpoint string) string {
	config := e.config
	if config == nil {
		// An identity whose keys are in the keystore may still publish to its config's node.
		// Nobody asked for that config, so damage to it is passed over.
		config, _ = readDMPConfig(e.dmp.configHome)
		if !config.isAbout(e.id.Subject()) {
			return ""
		}
	}
	token := secret.Token(config.get("http_token"))
	if token == "" {
		return ""
	}
	withhold := func(why, hint string) string {
		e.Warn(fault.New(fault.Usage, "token-not-sent", "http_token is not sent to %s, since %s", endpoint, why).
			At(config.path(), config.line("http_token")).
			WithHint("%s", hint))
		return ""
	}
	if strings.TrimRight(endpoint, "/") != strings.TrimRight(config.get("endpoint"), "/") {
		return withhold("that is not the config's endpoint",
			"give the config's endpoint with --endpoint, or this one's token in KEYTURN_DMP_TOKEN")
	}
	address, err := url.Parse(endpoint)
	if err == nil && address.Scheme == "http" && !httpx.IsLoopback(address.Hostname()) {
		return withhold("it would travel unencrypted", "use https, in the config and with --endpoint")
	}
	return token
}

// chooseDestination returns the destination of this run, and remembers it for the next.
func (e *editor) chooseDestination() (owner.Destination, error) {
	given := e.destination.Destination
	if given.KeyFile != "" {
		path, err := fsx.Abs(given.KeyFile)
		if err != nil {
			return owner.Destination{}, err
		}
		given.KeyFile = path
	}
	saved := e.id.Settings.Destination
	chosen, err := mergeDestinations(saved, given)
	if err != nil {
		return owner.Destination{}, err
	}
	if given.Algorithm != "" && chosen.KeyName == "" {
		e.Warn(fault.New(fault.Usage, "ignored-setting",
			"--tsig-algorithm has no effect, since the key's file names its algorithm"))
	}
	e.id.Settings.Destination = chosen
	if fsx.IsDescriptor(given.KeyFile) {
		e.Note("The TSIG key comes from a pipe, which is not remembered: give it again next time.")
		e.id.Settings.Destination.KeyFile = saved.KeyFile
	}
	return chosen, nil
}

// mergeDestinations returns saved, changed by the fields that are set in given.
func mergeDestinations(saved, given owner.Destination) (owner.Destination, error) {
	merged := saved
	if given.Endpoint != "" {
		merged = owner.Destination{Endpoint: given.Endpoint}
	} else if given.Server != "" {
		merged.Endpoint = ""
		merged.Server = given.Server
	}
	if given.KeyFile != "" || given.KeyName != "" {
		merged.KeyFile = given.KeyFile
		merged.KeyName = given.KeyName
		merged.Algorithm = ""
		merged.ConfigHome = ""
	}
	merged.Zone = cmp.Or(given.Zone, merged.Zone)
	merged.Algorithm = cmp.Or(given.Algorithm, merged.Algorithm)

	needsServer := merged != owner.Destination{Endpoint: merged.Endpoint}
	if needsServer && merged.Server == "" {
		return owner.Destination{}, fault.New(fault.Usage, "no-destination", "a zone and a TSIG key need a server").
			WithHint("give --server ADDR")
	}
	return merged, nil
}

// newPublisher finds a destination's secret. It returns nil if there is nowhere to send
// the records, which are then to be printed.
func newPublisher(d owner.Destination, timeout time.Duration) (dns.Publisher, error) {
	if d.Endpoint != "" {
		if strings.ContainsAny(d.Endpoint, "@?") {
			return nil, fault.New(fault.Usage, "bad-endpoint",
				"the endpoint is remembered, so it may hold no password or query").
				WithHint("put the token in KEYTURN_DMP_TOKEN")
		}
		token := secret.Token(os.Getenv("KEYTURN_DMP_TOKEN"))
		return &dns.Node{Endpoint: d.Endpoint, Token: token, Timeout: timeout}, nil
	}
	if d.Server == "" {
		return nil, nil
	}
	tsigKey, err := findTSIGKey(d)
	if err != nil {
		return nil, err
	}
	return &dns.Updater{Server: d.Server, Zone: d.Zone, Key: tsigKey, Timeout: timeout}, nil
}

func findTSIGKey(d owner.Destination) (dns.TSIGKey, error) {
	if d.KeyFile != "" {
		return readTSIGKeyFile(d.KeyFile)
	}
	if d.ConfigHome != "" {
		config, err := readDMPConfig(d.ConfigHome)
		if err != nil {
			return dns.TSIGKey{}, err
		}
		return config.tsigKey()
	}
	shared, err := base64.StdEncoding.DecodeString(secret.Token(os.Getenv("KEYTURN_TSIG_SECRET")))
	if err != nil {
		return dns.TSIGKey{}, fault.New(fault.Usage, "bad-tsig-key", "KEYTURN_TSIG_SECRET is not base64")
	}
	if d.KeyName == "" || len(shared) == 0 {
		return dns.TSIGKey{}, fault.New(fault.Usage, "no-tsig-key", "publishing to %s needs a TSIG key", d.Server).
			WithHint("give --tsig-key-file FILE, or --tsig-key-name NAME with the secret in KEYTURN_TSIG_SECRET")
	}
	return dns.NewTSIGKey(d.KeyName, cmp.Or(d.Algorithm, defaultTSIGAlgorithm), shared)
}

func readTSIGKeyFile(path string) (dns.TSIGKey, error) {
	data, err := fsx.ReadFile(path, maxTSIGFileSize)
	if err != nil {
		return dns.TSIGKey{}, fault.From(err, fault.Malformed, "unreadable").
			WithHint("name the TSIG key's file with --tsig-key-file FILE")
	}
	tsigKey, err := dns.ParseKeyFile(data)
	if err != nil {
		e := fault.From(err, fault.Malformed, "bad-tsig-key")
		return dns.TSIGKey{}, e.At(path, e.Line)
	}
	return tsigKey, nil
}
