//go:build !windows

package dns

import (
	"net"

	wire "github.com/miekg/dns"
)

func systemServers() ([]string, error) { return serversIn("/etc/resolv.conf") }

func serversIn(path string) (servers []string, err error) {
	config, err := wire.ClientConfigFromFile(path)
	if err != nil {
		return nil, err
	}
	for _, host := range config.Servers {
		servers = append(servers, net.JoinHostPort(host, config.Port))
	}
	return servers, nil
}
