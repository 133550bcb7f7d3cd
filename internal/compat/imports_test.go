package compat

import (
	"slices"
	"strings"
	"testing"
)

func TestAFormatLinksNoClientAndNoOtherFormat(t *testing.T) {
	t.Parallel()
	formats := []string{"catalog", "artifact", "ledger", "identity", "delegate"}
	clients := []string{"aws/", "ebitengine/purego", "zalando/go-keyring", "godbus/", "miekg/dns", "jackc/", "gomodule/redigo", "spf13/cobra"}
	isClient := func(path string) bool {
		return slices.ContainsFunc(clients, func(c string) bool { return strings.HasPrefix(path, "github.com/"+c) })
	}
	if !slices.ContainsFunc(goList(t, "-deps", "./cmd/keyturn"), isClient) {
		t.Fatal("the list of clients matches nothing")
	}
	for _, name := range append(formats, "keystore", "trust", "key") {
		for _, path := range goList(t, "-deps", "./"+name) {
			ours, _ := strings.CutPrefix(path, module)
			top, _, _ := strings.Cut(ours, "/")
			network := (path == "net/http" || path == "os/exec") && name != "delegate" && name != "keystore"
			if isClient(path) || network || top != name && (top == "keystore" || slices.Contains(formats, top)) {
				t.Errorf("%s links %s", name, path)
			}
		}
	}
}
