package dns

import (
	"errors"
	"net"
	"slices"
	"unsafe"

	"golang.org/x/sys/windows"
)

// systemServers returns the name servers of the adapters that are up.
func systemServers() ([]string, error) {
	first, err := listAdapters()
	if err != nil {
		return nil, err
	}
	var servers []string
	for adapter := first; adapter != nil; adapter = adapter.Next {
		if adapter.OperStatus != windows.IfOperStatusUp {
			continue
		}
		for entry := adapter.FirstDnsServerAddress; entry != nil; entry = entry.Next {
			ip := entry.Address.IP()
			if ip == nil || isPlaceholder(ip) {
				continue
			}
			server := withPort(ip.String())
			if !slices.Contains(servers, server) {
				servers = append(servers, server)
			}
		}
	}
	return servers, nil
}

// listAdapters returns the first adapter of a linked list. If the buffer is too small,
// Windows says what size it needs, and the list may grow again before the next call.
func listAdapters() (*windows.IpAdapterAddresses, error) {
	size := uint32(16 << 10)
	for range 3 {
		buffer := make([]uint64, size/8+1) // of words, so that it is aligned
		first := (*windows.IpAdapterAddresses)(unsafe.Pointer(&buffer[0]))
		err := windows.GetAdaptersAddresses(windows.AF_UNSPEC, 0, 0, first, &size)
		if errors.Is(err, windows.ERROR_BUFFER_OVERFLOW) {
			continue
		}
		if err != nil {
			return nil, err
		}
		return first, nil
	}
	return nil, windows.ERROR_BUFFER_OVERFLOW
}

// isPlaceholder reports whether ip is in fec0::/16, as Windows' are where no server is set.
func isPlaceholder(ip net.IP) bool {
	return len(ip) == net.IPv6len && ip[0] == 0xfe && ip[1] == 0xc0
}
