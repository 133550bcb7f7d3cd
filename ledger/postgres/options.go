package postgres

import (
	"crypto/tls"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/keyturn/keyturn/fault"
)

// optionVariables lists the parameters of libpq, up to version 18, that the driver does not know and
// would send to the server. Each has its environment variable, if we heed one.
var optionVariables = map[string]string{
	// These are honoured.
	"fallback_application_name": "",
	"hostaddr":                  "PGHOSTADDR",
	"load_balance_hosts":        "PGLOADBALANCEHOSTS",
	"requiressl":                "PGREQUIRESSL",
	"ssl_max_protocol_version":  "PGSSLMAXPROTOCOLVERSION",
	"ssl_min_protocol_version":  "PGSSLMINPROTOCOLVERSION",

	// These are refused when they ask for something.
	"gssencmode":       "PGGSSENCMODE",
	"oauth_client_id":  "",
	"oauth_issuer":     "",
	"replication":      "",
	"requirepeer":      "PGREQUIREPEER",
	"scram_client_key": "",
	"scram_server_key": "",
	"sslcrl":           "PGSSLCRL",
	"sslcrldir":        "PGSSLCRLDIR",

	// These are ignored, as they protect nothing.
	"authtype":            "",
	"gssdelegation":       "",
	"gsslib":              "",
	"keepalives":          "",
	"keepalives_count":    "",
	"keepalives_idle":     "",
	"keepalives_interval": "",
	"oauth_client_secret": "",
	"oauth_scope":         "",
	"sslcompression":      "",
	"sslkeylogfile":       "",
	"tcp_user_timeout":    "",
	"tty":                 "",
}

// An option is the setting of one of those parameters.
type option struct {
	value           string
	name            string // of the parameter or the variable that set it; "" if neither did
	fromEnvironment bool
}

// options are found by the names of their parameters.
type options map[string]option

// takeOptions removes the options from what config would send to the server. What the URL
// or its service has set takes precedence over the environment.
func takeOptions(config *pgconn.Config) options {
	opts := options{}
	for key, variable := range optionVariables {
		value, isSet := config.RuntimeParams[key]
		delete(config.RuntimeParams, key)
		if isSet {
			opts[key] = option{value: value, name: key}
		} else if value := os.Getenv(variable); value != "" {
			opts[key] = option{value: value, name: variable, fromEnvironment: true}
		}
	}
	return opts
}

// isOneOf reports whether o is unset, or has one of the values.
func (o option) isOneOf(values ...string) bool {
	return o.value == "" || slices.Contains(values, o.value)
}

// refusal never quotes the value, which may be a secret.
func (o option) refusal(reason, hint string) *fault.Error {
	return badURL("%s %s", o.name, reason).WithHint("%s", hint)
}

// check refuses what cannot be given on any connection.
func (opts options) check() *fault.Error {
	if o := opts["gssencmode"]; !o.isOneOf("disable", "prefer") {
		return o.refusal("must be disable or prefer, since keyturn cannot encrypt with GSSAPI",
			"use TLS instead: gssencmode=disable&sslmode=verify-full")
	}
	if o := opts["replication"]; !o.isOneOf("0", "false", "no", "off") {
		return o.refusal("asks for a replication connection, which cannot serve a ledger", "leave it out")
	}
	for _, key := range []string{"oauth_issuer", "oauth_client_id", "scram_client_key", "scram_server_key"} {
		if o := opts[key]; o.value != "" {
			return o.refusal("asks for a way of logging in that keyturn lacks",
				"log in with a password or a client certificate")
		}
	}
	if o := opts["load_balance_hosts"]; !o.isOneOf("disable", "random") {
		return o.refusal("must be disable or random", "correct it, or leave it out")
	}
	return nil
}

// protect applies the options that guard the connection to one host, or refuses them.
// A variable is refused only where psql would heed it, since it may be meant for other servers.
func (opts options) protect(config *pgconn.Config) *fault.Error {
	isSocket := isSocketFolder(config.Host)
	if o := opts["requirepeer"]; o.value != "" && (isSocket || !o.fromEnvironment) {
		return o.refusal("asks for a check of the user who runs the server, which keyturn cannot make",
			"connect over TCP with sslmode=verify-full, or add requirepeer= to go without the check")
	}
	tlsConfig := tlsOf(config)
	if err := opts.checkRevocationLists(tlsConfig); err != nil {
		return err
	}
	if o := opts["requiressl"]; o.value == "1" && !isSocket {
		if tlsConfig == nil && !o.fromEnvironment {
			return o.refusal("contradicts sslmode=disable", "leave one of them out")
		}
		config.TLSConfig = tlsConfig
		config.Fallbacks = nil
	}
	return opts.limitTLSVersions(tlsConfig)
}

// tlsOf returns the TLS settings of a host, which sslmode=allow tries second. It is nil without TLS.
func tlsOf(config *pgconn.Config) *tls.Config {
	if config.TLSConfig == nil && len(config.Fallbacks) > 0 {
		return config.Fallbacks[0].TLSConfig
	}
	return config.TLSConfig
}

func (opts options) checkRevocationLists(tlsConfig *tls.Config) *fault.Error {
	const (
		reason = "asks for a check of revoked certificates, which keyturn cannot make"
		hint   = "give sslrootcert a file that vouches for this server alone, " +
			"and add sslcrl=&sslcrldir= to go without the check"
	)
	for _, key := range []string{"sslcrl", "sslcrldir"} {
		if o := opts[key]; o.value != "" && (tlsConfig != nil || !o.fromEnvironment) {
			return o.refusal(reason, hint)
		}
	}
	// Where it has root certificates, psql reads a list from a default place.
	if tlsConfig == nil || tlsConfig.RootCAs == nil || opts["sslcrl"].name != "" {
		return nil
	}
	path := defaultRevocationList()
	if _, err := os.Stat(path); err == nil {
		return option{name: path}.refusal(reason, hint)
	}
	return nil
}

// defaultRevocationList returns "" if the user has no home.
func defaultRevocationList() string {
	if runtime.GOOS == "windows" {
		return filepath.Join(os.Getenv("APPDATA"), "postgresql", "root.crl")
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return ""
	}
	return filepath.Join(home, ".postgresql", "root.crl")
}

// limitTLSVersions never allows a version before TLS 1.2.
func (opts options) limitTLSVersions(tlsConfig *tls.Config) *fault.Error {
	lowest := opts["ssl_min_protocol_version"]
	highest := opts["ssl_max_protocol_version"]
	minVersion, err := lowest.tlsVersion()
	if err != nil {
		return err
	}
	maxVersion, err := highest.tlsVersion()
	if err != nil {
		return err
	}
	minVersion = max(minVersion, tls.VersionTLS12)
	if maxVersion != 0 && maxVersion < minVersion {
		return highest.refusal("is below the lowest version allowed, "+tls.VersionName(minVersion),
			"raise it, or leave it out")
	}
	if tlsConfig != nil {
		tlsConfig.MinVersion = minVersion
		tlsConfig.MaxVersion = maxVersion
	}
	return nil
}

// tlsVersion returns 0 if o is unset.
func (o option) tlsVersion() (uint16, *fault.Error) {
	switch strings.ToLower(o.value) {
	case "":
		return 0, nil
	case "tlsv1":
		return tls.VersionTLS10, nil
	case "tlsv1.1":
		return tls.VersionTLS11, nil
	case "tlsv1.2":
		return tls.VersionTLS12, nil
	case "tlsv1.3":
		return tls.VersionTLS13, nil
	default:
		return 0, o.refusal("is not a version of TLS", "write TLSv1.2 or TLSv1.3")
	}
}
