package proxy

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

const forwardedForHeader = "X-Forwarded-For"

// ParseNetwork reads an entry of [Config.TrustedProxies]: a network such as 10.0.0.0/8, or
// a single address.
func ParseNetwork(text string) (netip.Prefix, error) {
	text = strings.TrimSpace(text)
	if address, err := netip.ParseAddr(text); err == nil {
		address = address.Unmap()
		return netip.PrefixFrom(address, address.BitLen()), nil
	}
	network, err := netip.ParsePrefix(text)
	if err != nil {
		return netip.Prefix{}, fault.New(fault.Usage, "bad-network", "%.80q is not an IP address or a network", text).
			WithHint("give numbers and no name or port, as in 10.0.0.0/8 or 127.0.0.1")
	}
	return network, checkNetwork(network)
}

// checkNetwork refuses a network that would match nothing, or more than it seems to.
func checkNetwork(network netip.Prefix) error {
	if !network.IsValid() || network.Addr().Is4In6() {
		return fault.New(fault.Usage, "bad-network", "no connection comes from the network %s", network).
			WithHint("write an IPv4 network as in 10.0.0.0/8, and an IPv6 network as in fd00::/8")
	}
	if network != network.Masked() {
		return fault.New(fault.Usage, "bad-network", "%s is an address inside a network", network).
			WithHint("write %s for that address alone, or %s for the whole network", network.Addr(), network.Masked())
	}
	return nil
}

func (p *Proxy) trusts(address netip.Addr) bool {
	contains := func(network netip.Prefix) bool { return network.Contains(address) }
	return slices.ContainsFunc(p.cfg.TrustedProxies, contains)
}

// clientAddress returns where a request came from. Each server on the way adds its own
// client to the right of X-Forwarded-For, so an entry is believed only while a trusted
// server wrote it. One that cannot be read leaves the request with the server that wrote it.
func (p *Proxy) clientAddress(r *http.Request) netip.Addr {
	client := httpx.ParseAddress(r.RemoteAddr)
	chain := strings.Join(r.Header[forwardedForHeader], ",")
	for chain != "" && p.trusts(client) {
		comma := strings.LastIndexByte(chain, ',')
		previous := httpx.ParseAddress(strings.TrimSpace(chain[comma+1:]))
		if !previous.IsValid() {
			break
		}
		client = previous
		chain = chain[:max(comma, 0)]
	}
	return client
}

// connectionSource is an [httpx.Server.SourceOf]. A trusted server speaks for many clients,
// so it may hold any number of connections.
func (p *Proxy) connectionSource(peer netip.Addr) netip.Prefix {
	if p.trusts(peer) {
		return netip.Prefix{}
	}
	return httpx.Source(peer)
}
