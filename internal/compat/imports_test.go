package compat

import (
	"slices"
	"strings"
	"testing"
)

// clients are the libraries that talk to a server, a token or a terminal.
var clients = []string{
	"aws/", "ebitengine/purego", "zalando/go-keyring", "godbus/", "miekg/dns", "jackc/", "valkey-io/", "spf13/cobra",
}

func isClient(path string) bool {
	return slices.ContainsFunc(clients, func(client string) bool { return strings.HasPrefix(path, "github.com/"+client) })
}

func TestVerifyingLinksNoClient(t *testing.T) {
	t.Parallel()
	if !slices.ContainsFunc(goList(t, "-deps", "./cmd/keyturn"), isClient) {
		t.Fatal("the list of clients matches nothing")
	}
	for _, name := range slices.Concat(formats, []string{".", "keystore", "trust", "key"}) {
		mayUseHTTP := name == "delegate" || name == "keystore"
		for _, path := range goList(t, "-deps", "./"+name) {
			reachesOut := (path == "net/http" || path == "os/exec") && !mayUseHTTP
			isKeystore := topFolder(inModule(path)) == "keystore" && name != "keystore"
			if isClient(path) || reachesOut || isKeystore {
				t.Errorf("%s links %s", name, path)
			}
		}
	}
}

func TestTheSmallVerifierLinksNoKeystoreAndNoNetwork(t *testing.T) {
	t.Parallel()
	for _, path := range goList(t, "-deps", "./cmd/keyturn-verify") {
		if path == "net" || path == "os/exec" || path == "runtime/cgo" || topFolder(inModule(path)) == "keystore" {
			t.Errorf("keyturn-verify links %s", path)
		}
	}
}
