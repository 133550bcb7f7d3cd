package httpx

import "net/netip"

// ParseAddress reads an IP address, with or without a port. IPv4 is returned as IPv4, however
// it was written. The result is the zero address if the text is anything else.
func ParseAddress(text string) netip.Addr {
	if withPort, err := netip.ParseAddrPort(text); err == nil {
		return withPort.Addr().Unmap().WithZone("")
	}
	address, _ := netip.ParseAddr(text)
	return address.Unmap().WithZone("")
}

// translatedIPv4 is where a translator in front of an IPv6-only network puts every IPv4 client.
var translatedIPv4 = netip.MustParsePrefix("64:ff9b::/96")

// Source returns the addresses that count as one client: an IPv4 address alone, or an IPv6
// address with its /64, since one machine can use all of that.
func Source(address netip.Addr) netip.Prefix {
	if translatedIPv4.Contains(address) {
		return netip.PrefixFrom(address, address.BitLen())
	}
	source, _ := address.Prefix(min(address.BitLen(), 64)) // The length is always in range.
	return source
}
