package main

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/keyturn/keyturn/internal/testing/fakeaws"
	"github.com/keyturn/keyturn/internal/testing/fakevault"
)

const latency = 20 * time.Millisecond

// backends signs in bulk through fakes that answer late. They share the cores.
func backends(b *bench) {
	vault := fakevault.New(fakevault.OpenBao, "transit")
	b.signInBulk("vault-transit:transit", vault, func(url string) []string {
		return []string{"VAULT_ADDR=" + url, "VAULT_TOKEN=" + fakevault.Token, "VAULT_NAMESPACE=", "VAULT_CACERT="}
	})
	b.signThroughQuota(vault)
	b.signInBulk("aws-kms:", new(fakeaws.Server), func(url string) []string { return fakeaws.Env(url, b.dir) })
}

// signThroughQuota signs again the atoms that signInBulk gave a Transit key, under a rate limit.
func (b *bench) signThroughQuota(vault *fakevault.Server) {
	const (
		rate     = 25
		interval = 250 * time.Millisecond
	)
	server := startSlowServer(vault, new(atomic.Int64))
	defer server.Close()
	check(os.Setenv("VAULT_ADDR", server.URL))
	vault.SetQuota(rate, interval)

	n := b.scaled(1000)
	took := fastest(1, func() { b.run("keyturn", "sign", "vault-transit", "--force") })
	share := ratio(time.Duration(n)*interval/rate, took)
	b.target(share >= 0.5, "vault-transit, %d atoms under a quota of %d in %s: %s = %.2f of the quota's rate (target 0.5)",
		n, rate, ms(interval), ms(took), share)
}

// signInBulk signs atoms and ledger entries with keys at a backend's URI. env returns the
// variables that point the backend's client at the fake.
func (b *bench) signInBulk(uri string, fake http.Handler, env func(url string) []string) {
	var connections atomic.Int64
	server := startSlowServer(fake, &connections)
	defer server.Close()
	for _, pair := range env(server.URL) {
		name, value, _ := strings.Cut(pair, "=")
		check(os.Setenv(name, value))
	}

	kind, _, _ := strings.Cut(uri, ":")
	n := b.scaled(1000)
	var events []byte
	for i := range n {
		b.writeAtom(kind, i, fmt.Append(nil, i))
		events = fmt.Appendf(events, `{"event_type":"bench","actor":"bench","payload":{"n":%d}}`+"\n", i)
	}
	b.run("keyturn", "init", kind, "--name", "bench", "--backend", uri)
	b.run("keyturn", "keys", "new", kind, "--algorithm", "ed25519", "--backend", uri)

	measure := func(what string, work func()) {
		connections.Store(0)
		took := fastest(1, work)
		gain := ratio(time.Duration(n)*latency, took)
		b.target(gain >= 8,
			"%s, %d %s at %s a call: %s = %.1f times the best serial rate (target 8), over %d connections",
			kind, n, what, ms(latency), ms(took), gain, connections.Load())
	}
	measure("atoms", func() { b.run("keyturn", "sign", kind) })
	measure("ledger entries", func() {
		cmd := b.command("keyturn", "chain", "append", kind+".jsonl", "--key", kind, "--stdin")
		cmd.Stdin = strings.NewReader(string(events))
		finish(cmd)
	})
}

// startSlowServer serves a fake on loopback with each answer delayed, and counts its connections.
func startSlowServer(fake http.Handler, connections *atomic.Int64) *httptest.Server {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(latency)
		fake.ServeHTTP(w, r)
	}))
	server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			connections.Add(1)
		}
	}
	server.Start()
	return server
}
