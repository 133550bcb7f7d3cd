package redis

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/url"
	"os"
	"strconv"
	"strings"

	"github.com/keyturn/keyturn/fault"
)

// A topology is the way in which the primary is found.
type topology int

const (
	single topology = iota
	sentinel
	cluster
)

// settings are what a URL says.
type settings struct {
	topology  topology
	addresses []string // each HOST:PORT
	master    string   // the name by which the sentinels know the primary
	database  int
	tls       *tls.Config // nil without TLS

	login         login
	sentinelLogin login

	waitReplicas      int
	evictionUnchecked bool
}

type login struct {
	username string
	password string
}

// badURL describes a mistake in a URL. It must never be given a part of the URL, since
// any part of a mistyped URL may be the password.
func badURL(problem string) *fault.Error {
	return fault.New(fault.Usage, "bad-redis-url", "the address of Redis %s", problem)
}

func badForm(t topology) error {
	const encode = "percent-encode any punctuation in a password"
	switch t {
	case sentinel:
		return badURL("is not of the form redis+sentinel://[:PASSWORD@]HOST:PORT,HOST:PORT/MASTER[/DB]").
			WithHint("MASTER is the name in the sentinels' \"sentinel monitor\" line; " + encode)
	case cluster:
		return badURL("is not of the form redis+cluster://[:PASSWORD@]HOST:PORT,HOST:PORT").
			WithHint("a cluster has only database 0; " + encode)
	default:
		return badURL("is not of the form redis://[:PASSWORD@]HOST:PORT[/DB]").
			WithHint("for several hosts, begin with redis+sentinel:// or redis+cluster://; " + encode)
	}
}

func parseURL(address string) (settings, error) {
	scheme, rest, _ := strings.Cut(address, "://")
	var s settings
	if !s.readScheme(scheme) {
		return settings{}, badForm(single)
	}
	hosts, rest := cutHosts(rest)
	u, err := url.Parse("redis://" + rest)
	if err != nil || hasSplitPassword(u) || !s.readHosts(hosts) || !s.readPath(u.Path) {
		return settings{}, badForm(s.topology)
	}
	s.login = readLogin(u.User)
	if err := s.readParameters(u); err != nil {
		return settings{}, err
	}
	return s, nil
}

func (s *settings) readScheme(scheme string) bool {
	base, suffix, _ := strings.Cut(strings.ReplaceAll(strings.ToLower(scheme), "-", "+"), "+")
	if base == "rediss" {
		s.tls = &tls.Config{}
	} else if base != "redis" {
		return false
	}
	switch suffix {
	case "":
		s.topology = single
	case "sentinel":
		s.topology = sentinel
	case "cluster":
		s.topology = cluster
	default:
		return false
	}
	return true
}

// cutHosts takes the list of hosts out of what follows a URL's scheme, because url.Parse
// reads only one host.
func cutHosts(text string) (hosts []string, rest string) {
	end := strings.IndexAny(text, "/?#")
	if end < 0 {
		end = len(text)
	}
	start := strings.LastIndex(text[:end], "@") + 1
	return strings.Split(text[start:end], ","), text[:start] + "host" + text[end:]
}

// hasSplitPassword reports whether a "?" or a "#" in a password seems to have ended the host
// early. A part of the password would then be looked up and shown as the host.
func hasSplitPassword(u *url.URL) bool {
	firstName, _, _ := strings.Cut(u.RawQuery, "=")
	return strings.Contains(firstName+u.Fragment, "@")
}

func (s *settings) readHosts(hosts []string) bool {
	if s.topology == single && len(hosts) > 1 {
		return false
	}
	defaultPort := "6379"
	if s.topology == sentinel {
		defaultPort = "26379"
	}
	for _, host := range hosts {
		u, err := url.Parse("redis://" + host)
		if err != nil || host == "" {
			return false
		}
		address := net.JoinHostPort(cmp.Or(u.Hostname(), "localhost"), cmp.Or(u.Port(), defaultPort))
		s.addresses = append(s.addresses, address)
	}
	return true
}

// readPath reads the master's name and the database. Of several numbers, the last counts.
func (s *settings) readPath(path string) bool {
	if s.topology == sentinel {
		s.master, path, _ = strings.Cut(strings.TrimPrefix(path, "/"), "/")
		if s.master == "" || strings.Contains(s.master, "@") {
			return false
		}
	}
	if strings.Trim(path, "/0123456789") != "" {
		return false
	}
	number := path[strings.LastIndex(path, "/")+1:]
	database, err := strconv.Atoi(cmp.Or(number, "0"))
	if err != nil {
		return false
	}
	s.database = database
	return s.topology != cluster || database == 0
}

// readLogin reads the user and the password. As with redis-cli, a single word is the password.
func readLogin(user *url.Userinfo) login {
	password, hasColon := user.Password()
	if !hasColon {
		return login{password: user.Username()}
	}
	if password == "" {
		return login{}
	}
	return login{username: user.Username(), password: password}
}

// readParameters reads the query. A redis:// URL is often shared with other programs, so
// there it passes over the parameters that it does not know.
func (s *settings) readParameters(u *url.URL) error {
	query, err := url.ParseQuery(u.RawQuery)
	if err != nil && s.topology != single {
		return badForm(s.topology)
	}
	for name := range query {
		if err := s.readParameter(name, query.Get(name)); err != nil {
			return err
		}
	}
	return nil
}

func (s *settings) readParameter(name, value string) error {
	switch name {
	case "wait_replicas":
		count, err := strconv.Atoi(value)
		if err != nil || count < 0 {
			return badURL("has a wait_replicas that is not a number of replicas").WithHint("write wait_replicas=1")
		}
		s.waitReplicas = count
	case "eviction":
		if value != "unchecked" {
			return badURL("has an unknown value for eviction").WithHint("write eviction=unchecked, or leave it out")
		}
		s.evictionUnchecked = true
	case "ca_file":
		return s.readCAFile(value)
	case "sentinel_username":
		s.sentinelLogin.username = value
	case "sentinel_password":
		s.sentinelLogin.password = value
	default:
		if s.topology != single {
			return badURL("has an unknown parameter").
				WithHint("the parameters are wait_replicas, eviction, ca_file, sentinel_username and sentinel_password")
		}
	}
	return nil
}

func (s *settings) readCAFile(path string) error {
	if s.tls == nil {
		return badURL("has a ca_file, but does not ask for TLS").WithHint("begin it with rediss instead of redis")
	}
	const hint = "ca_file names a PEM file with the certificate of the authority that signed the server's"
	certificates, err := os.ReadFile(path)
	if err != nil {
		return fault.From(err, fault.Usage, "bad-redis-url").WithHint(hint)
	}
	s.tls.RootCAs = x509.NewCertPool()
	if !s.tls.RootCAs.AppendCertsFromPEM(certificates) {
		return fault.New(fault.Usage, "bad-redis-url", "holds no certificate").At(path, 0).WithHint(hint)
	}
	return nil
}

// name says which Redis is meant, for messages.
func (s settings) name() string {
	addresses := strings.Join(s.addresses, ",")
	if s.topology == sentinel {
		return "Redis " + strconv.Quote(s.master) + " of the sentinels at " + addresses
	}
	return "Redis at " + addresses
}
