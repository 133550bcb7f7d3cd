package dns

import (
	"errors"
	"slices"
	"unsafe"

	"golang.org/x/sys/windows"
)

// systemServers returns the name servers of the adapters that are up.
func systemServers() (servers []string, err error) {
	var first *windows.IpAdapterAddresses
	size := uint32(16 << 10)
	for range 3 { // the list may grow between calls
		first = (*windows.IpAdapterAddresses)(unsafe.Pointer(&make([]uint64, size/8+1)[0]))
		if err = windows.GetAdaptersAddresses(windows.AF_UNSPEC, 0, 0, first, &size); !errors.Is(err, windows.ERROR_BUFFER_OVERFLOW) {
			break
		}
	}
	if err != nil {
		return nil, err
	}
	for adapter := first; adapter != nil; adapter = adapter.Next {
		for s := adapter.FirstDnsServerAddress; s != nil && adapter.OperStatus == windows.IfOperStatusUp; s = s.Next {
			ip := s.Address.IP()
			placeholder := len(ip) == 16 && ip[0] == 0xfe && ip[1] == 0xc0 // Windows' default where none is set
			if server := withPort(ip.String()); ip != nil && !placeholder && !slices.Contains(servers, server) {
				servers = append(servers, server)
			}
		}
	}
	return servers, nil
}
