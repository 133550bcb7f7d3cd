package delegate

import (
	"cmp"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

const defaultMaxBody = 4 << 20

// NoWork is the [Config.MinWork] that asks for no proof of work.
const NoWork = -1

// A Config is a [Verifier]'s policy.
type Config struct {
	// Hosts are the values of the Host header that this service answers to, with
	// the port wherever clients send one. A request for any other is refused, since
	// it was signed for someone else.
	Hosts []string

	// MinWork is the least proof of work, in zero bits. Zero means [Hero].
	MinWork int

	// MaxBody is the largest body in bytes, which is held in memory. Zero means 4 MiB.
	MaxBody int64

	// MaxPermitLifetime, unless it is zero, refuses a Permit that lasts longer from its start
	// to its end, however little of it is left. It bounds how long a stolen delegated key
	// works. The code is "permit-too-long".
	MaxPermitLifetime time.Duration

	// Replay remembers accepted requests. Nil means a memory of this process for
	// two million of them; several instances of a service must share one.
	Replay ReplayMemory

	// Lists, unless nil, is asked on each verification. If allow is not nil, only
	// its root keys are accepted. deny refuses root and delegated keys, named by
	// hash or by fingerprint. An error refuses everyone.
	Lists func() (allow, deny *List, err error)

	// Roots, unless nil, are the only root keys that are accepted, and only while they
	// are in good standing. Lists can refuse more keys, and cannot let another in.
	Roots *Roots

	// Now, unless nil, replaces the clock.
	Now func() time.Time
}

// withDefaults returns a copy with every default filled in, and the hosts in lower case.
func (c Config) withDefaults() Config {
	c.MinWork = cmp.Or(c.MinWork, Hero)
	c.MaxBody = cmp.Or(c.MaxBody, defaultMaxBody)
	c.Hosts = slices.Clone(c.Hosts)
	for i, host := range c.Hosts {
		c.Hosts[i] = normalizeHost(host)
	}
	if c.Replay == nil {
		c.Replay = NewReplayMemory(defaultReplayCapacity)
	}
	if c.Now == nil {
		c.Now = time.Now
	}
	return c
}

// Check reports a setting that no request could satisfy: a host that is not of the
// form that clients send, or a negative MaxBody or MaxPermitLifetime. A verifier
// with such a setting refuses the requests concerned, so call Check to learn of it
// at the start.
func (c Config) Check() error {
	for _, host := range c.Hosts {
		if !isHost(normalizeHost(host)) {
			return fault.New(fault.Usage, "bad-host", "no request can have the host %q", host).
				WithHint("give one name in ASCII and perhaps a port, with no scheme, path or wildcard, " +
					"as in api.example:8443")
		}
	}
	if c.MaxBody < 0 {
		return fault.New(fault.Usage, "bad-max-body", "the largest body cannot be %d bytes", c.MaxBody)
	}
	if c.MaxPermitLifetime < 0 {
		return fault.New(fault.Usage, "bad-lifetime", "the longest Permit cannot last %s", c.MaxPermitLifetime)
	}
	return nil
}

// Warnings returns the settings that are allowed, but are probably mistakes. Today that
// is a host that is listed only with the port 80 or 443, which clients leave out (the
// code "doubtful-host"). Show them to the user.
func (c Config) Warnings() []*fault.Error {
	var warnings []*fault.Error
	for _, host := range c.Hosts {
		name := strings.TrimSuffix(strings.TrimSuffix(host, ":443"), ":80")
		isName := func(other string) bool { return strings.EqualFold(other, name) }
		if slices.ContainsFunc(c.Hosts, isName) {
			continue
		}
		w := fault.New(fault.Usage, "doubtful-host", "most clients leave the port out of %s, and will be refused", host)
		warnings = append(warnings, w.WithHint("add: --host %s", text.ShellWord(name)))
	}
	return warnings
}

func normalizeHost(host string) string { return strings.ToLower(strings.TrimSpace(host)) }

// isHost reports whether a client could send s, in lower case, as its Host header.
func isHost(s string) bool {
	u, err := url.Parse("//" + s)
	if err != nil || u.Host != s || strings.HasSuffix(s, ":") {
		return false
	}
	if port := u.Port(); port != "" {
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
			return false
		}
	}
	if strings.HasPrefix(s, "[") {
		return true // It is an IPv6 address, which url.Parse has checked.
	}
	name := u.Hostname()
	return name != "" && name[0] != '.' && strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789.-_") == ""
}
