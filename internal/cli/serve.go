package cli

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/httpx"
)

// serverFlags are what the commands that listen have in common.
type serverFlags struct{ address, cert, key string }

func (f *serverFlags) add(cmd *cobra.Command, address string) {
	cmd.Flags().StringVar(&f.address, "listen", address, "listen on `ADDR`")
	cmd.Flags().StringVar(&f.cert, "tls-cert", "", "serve HTTPS with the PEM certificate in `FILE`")
	cmd.Flags().StringVar(&f.key, "tls-key", "", "the certificate's PEM key, a `FILE`")
}

// listen returns the listener and its URL.
func (f *serverFlags) listen() (net.Listener, string, error) {
	var config *tls.Config
	if f.cert != "" || f.key != "" {
		cert, err := tls.LoadX509KeyPair(f.cert, f.key)
		if err != nil {
			return nil, "", usage("--tls-cert and --tls-key: %v", err)
		}
		config = &tls.Config{Certificates: []tls.Certificate{cert}, MinVersion: tls.VersionTLS12}
	}
	if _, _, err := net.SplitHostPort(f.address); err != nil {
		return nil, "", usage("--listen takes HOST:PORT, as in 127.0.0.1:8080")
	}
	l, err := net.Listen("tcp", f.address)
	if err != nil {
		return nil, "", fault.From(err, fault.Network, "listen-failed").WithHint("choose another address with --listen")
	}
	if config != nil {
		return tls.NewListener(l, config), "https://" + l.Addr().String(), nil
	}
	return l, "http://" + l.Addr().String(), nil
}

// serve announces that the server is ready, and runs it until it is interrupted.
// The JSON result is printed first, since that is when a script needs it.
func (a *app) serve(ctx context.Context, command string, l net.Listener, handler http.Handler, timeout time.Duration) error {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	if a.json {
		if err := a.writeJSON(command, nil); err != nil {
			return err
		}
		a.json = false
	}
	if err := a.stdout.Flush(); err != nil {
		return err
	}
	return httpx.Serve(ctx, l, handler, timeout)
}

// parseWork reads a tier of work, or a number of zero bits.
func parseWork(flag, value string) (int, error) {
	value = strings.ToLower(strings.TrimSpace(value))
	if bits, ok := map[string]int{"0": delegate.NoWork, "none": delegate.NoWork, "hero": delegate.Hero, "titan": delegate.Titan, "atlas": delegate.Atlas}[value]; ok {
		return bits, nil
	}
	bits, err := strconv.Atoi(value)
	if err != nil || bits < 1 || bits > 24 {
		return 0, usage("--%s is none, hero, titan, atlas or a number of bits up to 24", flag)
	}
	return bits, nil
}
