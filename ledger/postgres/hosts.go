package postgres

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/keyturn/keyturn/fault"
)

// A hostList is the hosts of a URL. Each has a configuration of its own, since each has
// its own line in the password file, and its own hostaddr.
type hostList struct {
	configs []*pgconn.Config
	shuffle bool
}

// A host is one place where the server may be.
type host struct {
	name    string
	port    uint16
	address string // what to dial in place of the name, if anything
}

// readHosts has the driver read a URL that no longer has our own parameters.
func readHosts(u connURL, timeout time.Duration) (hostList, *fault.Error) {
	// Without TLS, the driver lists each host once.
	plain, err := parseConfig(u.with("sslmode", "disable"))
	if err != nil {
		return hostList{}, err
	}
	opts := takeOptions(plain)
	if err := opts.check(); err != nil {
		return hostList{}, err
	}
	hosts, err := hostsOf(plain, opts["hostaddr"])
	if err != nil {
		return hostList{}, err
	}
	list := hostList{shuffle: opts["load_balance_hosts"].value == "random"}
	for _, h := range hosts {
		config, err := h.config(u)
		if err != nil {
			return hostList{}, err
		}
		// A host that is silent must leave time for the others in the list.
		config.ConnectTimeout = cmp.Or(config.ConnectTimeout, timeout/time.Duration(len(hosts)))
		list.configs = append(list.configs, config)
	}
	return list, nil
}

// parseConfig looks for a service in the system's file if the user's does not have it, as psql does.
func parseConfig(u connURL) (*pgconn.Config, *fault.Error) {
	config, err := pgconn.ParseConfig(u.String())
	if err == nil {
		return config, nil
	}
	if parseErr, ok := errors.AsType[*pgconn.ParseConfigError](err); ok {
		parseErr.ConnString = "" // it may hold a password
	}
	if strings.Contains(err.Error(), "failed to read service") {
		folder := cmp.Or(os.Getenv("PGSYSCONFDIR"), "/etc/postgresql-common")
		shared := u.with("servicefile", filepath.Join(folder, "pg_service.conf"))
		if config, err := pgconn.ParseConfig(shared.String()); err == nil {
			return config, nil
		}
	}
	return nil, badURL("%s", strings.TrimPrefix(err.Error(), "cannot parse ``: "))
}

// hostsOf pairs the hosts of config with the addresses in hostaddr.
func hostsOf(config *pgconn.Config, hostaddr option) ([]host, *fault.Error) {
	hosts := []host{{name: config.Host, port: config.Port}}
	for _, fallback := range config.Fallbacks {
		hosts = append(hosts, host{name: fallback.Host, port: fallback.Port})
	}
	if hostaddr.value == "" {
		return hosts, nil
	}
	addresses := strings.Split(hostaddr.value, ",")
	if len(hosts) == 1 && isSocketFolder(config.Host) { // as it is when no host is named
		hosts = slices.Repeat(hosts, len(addresses))
	}
	if len(addresses) != len(hosts) {
		return nil, hostaddr.refusal("does not have one address for each host", "list as many addresses as hosts")
	}
	for i, address := range addresses {
		if address == "" {
			continue
		}
		if _, err := netip.ParseAddr(address); err != nil {
			return nil, hostaddr.refusal("is not a list of IP addresses", "give names in host")
		}
		hosts[i].address = address
		if isSocketFolder(hosts[i].name) {
			hosts[i].name = address
		}
	}
	return hosts, nil
}

func isSocketFolder(host string) bool {
	network, _ := pgconn.NetworkAddress(host, 0)
	return network == "unix"
}

// config returns the driver's configuration for h alone.
func (h host) config(u connURL) (*pgconn.Config, *fault.Error) {
	config, err := parseConfig(u.with("host", h.name).with("port", strconv.Itoa(int(h.port))))
	if err != nil {
		return nil, err
	}
	opts := takeOptions(config)
	if err := opts.protect(config); err != nil {
		return nil, err
	}
	if h.address != "" {
		config.LookupFunc = func(context.Context, string) ([]string, error) { return []string{h.address}, nil }
	}

	// These two are the only start-up parameters that we add. PgBouncer knows both.
	params := config.RuntimeParams
	params["client_encoding"] = "UTF8"
	params["application_name"] = cmp.Or(params["application_name"], opts["fallback_application_name"].value, "keyturn")
	if params["options"] == "" {
		delete(params, "options")
	}
	config.MaxProtocolMessageBodyLen = maxEntrySize + 1<<10
	config.OnNotice = noteWarning
	return config, nil
}

// connect returns a connection to the first host that suits target_session_attrs.
func (l hostList) connect(ctx context.Context) (*pgconn.PgConn, error) {
	configs := slices.Clone(l.configs)
	if l.shuffle {
		rand.Shuffle(len(configs), func(i, j int) { configs[i], configs[j] = configs[j], configs[i] })
	}
	var failures []error
	var lastResort *pgconn.PgConn
	for _, config := range configs {
		conn, preferred, err := connectHost(ctx, config)
		switch {
		case err != nil:
			failures = append(failures, err)
		case preferred:
			closeConn(ctx, lastResort)
			return conn, nil
		default:
			closeConn(ctx, lastResort)
			lastResort = conn
		}
		if isFinal(err) {
			closeConn(ctx, lastResort)
			return nil, err
		}
	}
	if lastResort != nil {
		return lastResort, nil
	}
	if !slices.ContainsFunc(failures, func(err error) bool { return !isStandby(err) }) {
		return nil, errOnlyStandbys
	}
	return nil, errors.Join(failures...)
}

// connectHost also says whether the host is of the kind that prefer-standby looks for.
func connectHost(ctx context.Context, config *pgconn.Config) (conn *pgconn.PgConn, preferred bool, err error) {
	preferred = true
	if validate := config.ValidateConnect; validate != nil {
		config = config.Copy()
		config.ValidateConnect = func(ctx context.Context, conn *pgconn.PgConn) error {
			err := validate(ctx, conn)
			_, secondBest := errors.AsType[*pgconn.NotPreferredError](err)
			preferred = !secondBest
			if secondBest {
				return nil
			}
			return err
		}
	}
	conn, err = pgconn.ConnectConfig(ctx, config)
	return conn, preferred, err
}

// isFinal reports whether a host's refusal would be that of the others too.
func isFinal(err error) bool {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && slices.Contains([]string{"28P01", "3D000", "42501"}, stateOf(refusal))
}

func isStandby(err error) bool {
	return errors.Is(err, pgconn.ErrReadOnlyConnection) || errors.Is(err, pgconn.ErrStandbyConnection)
}

// closeConn closes conn, which may be nil. The server rolls back what is open.
func closeConn(ctx context.Context, conn *pgconn.PgConn) {
	if conn != nil {
		_ = conn.Close(ctx) // the socket is closed even if the goodbye cannot be sent
	}
}
