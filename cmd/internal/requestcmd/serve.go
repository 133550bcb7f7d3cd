package requestcmd

import (
	"context"
	"crypto/tls"
	"fmt"
	"log"
	"net"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

// serverFlags are what the commands that listen have in common.
type serverFlags struct {
	address string
	cert    string
	key     string
}

func (f *serverFlags) add(cmd *cobra.Command, address string) {
	cmd.Flags().StringVar(&f.address, "listen", address, "listen on `ADDR`")
	cmd.Flags().StringVar(&f.cert, "tls-cert", "", "serve HTTPS with the PEM certificate in `FILE`")
	cmd.Flags().StringVar(&f.key, "tls-key", "", "the certificate's PEM key, a `FILE`")
}

// tlsConfig returns nil for plain HTTP. Later changes of the certificate go to serverLog.
func (f *serverFlags) tlsConfig(serverLog *log.Logger) (*tls.Config, error) {
	if f.cert == "" && f.key == "" {
		return nil, nil
	}
	if f.cert == "" || f.key == "" {
		return nil, core.Usage("--tls-cert FILE and --tls-key FILE go together")
	}
	config, err := httpx.WatchCertificate(core.ReadInput, f.cert, f.key, serverLog)
	if err != nil {
		return nil, core.Usage("--tls-cert and --tls-key: %v", err)
	}
	return config, nil
}

// host returns the host in --listen, and reports false if that is not HOST:PORT.
func (f *serverFlags) host() (string, bool) {
	host, _, err := net.SplitHostPort(f.address)
	return host, err == nil
}

func (f *serverFlags) listensOnEveryInterface() bool {
	host, ok := f.host()
	return ok && (host == "" || net.ParseIP(host).IsUnspecified())
}

// A listener is an open port, and how it is to be served.
type listener struct {
	net.Listener
	tls *tls.Config // nil for plain HTTP
}

func (l *listener) url() string {
	if l.tls != nil {
		return "https://" + l.Addr().String()
	}
	return "http://" + l.Addr().String()
}

func (f *serverFlags) listen(serverLog *log.Logger) (*listener, error) {
	config, err := f.tlsConfig(serverLog)
	if err != nil {
		return nil, err
	}
	l, err := listenOn("--listen", f.address)
	if err != nil {
		return nil, err
	}
	return &listener{Listener: l, tls: config}, nil
}

// listenOn opens the address that a flag gives.
func listenOn(flag, address string) (net.Listener, error) {
	if _, _, err := net.SplitHostPort(address); err != nil {
		return nil, core.Usage("%s takes HOST:PORT, as in 127.0.0.1:8080", flag)
	}
	l, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fault.From(err, fault.Network, "listen-failed").WithHint("choose another address with %s", flag)
	}
	return l, nil
}

// serve announces that the server is ready, and runs it until it is interrupted.
// The JSON result is printed first, since that is when a script needs it.
func (a *Group) serve(ctx context.Context, command string, run func(context.Context) error) error {
	a.LeaveFirstSignalToServer()
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // A second signal then ends the process at once.
	if a.JSON {
		if err := a.WriteJSON(command, nil); err != nil {
			return err
		}
		a.JSON = false
	}
	if err := a.Stdout.Flush(); err != nil {
		return err
	}
	// Without this, a write to stdout or stderr would end the process once their reader has gone.
	brokenPipes := make(chan os.Signal, 1)
	signal.Notify(brokenPipes, syscall.SIGPIPE)
	defer signal.Stop(brokenPipes)
	return run(ctx)
}

// serverLog returns the log of a running server, which any goroutine may write.
func (a *Group) serverLog() *log.Logger { return log.New(logWriter{verbose: a.Verbose > 0}, "", 0) }

// clientFailures begin the lines in which net/http reports a client that broke the protocol.
var clientFailures = []string{
	"http: TLS handshake error",
	"http2: server: error reading preface",
	"http2: server connection error",
	"http2: server closing client connection",
	"http2: received GOAWAY",
	"timeout waiting for SETTINGS",
}

// A logWriter prints each entry on stderr, as one line that begins with the time.
type logWriter struct{ verbose bool }

func (w logWriter) Write(entry []byte) (int, error) {
	line := strings.TrimSuffix(string(entry), "\n")
	// Anyone can cause these, so they are logged only when other refusals are.
	isCause := func(prefix string) bool { return strings.HasPrefix(line, prefix) }
	if !w.verbose && slices.ContainsFunc(clientFailures, isCause) {
		return len(entry), nil
	}
	_, err := fmt.Fprintln(os.Stderr, core.Now().Format(time.RFC3339), text.Printable(line))
	return len(entry), err
}

// parseWorkFlag is [delegate.ParseWork], with an error that names the flag.
func parseWorkFlag(flag, value string) (int, error) {
	bits, err := delegate.ParseWork(value)
	if err != nil {
		return 0, core.Usage("--%s is none, hero, titan, atlas or a number of bits up to 24", flag)
	}
	return bits, nil
}
