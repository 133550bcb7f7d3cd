package requestcmd

import (
	"context"
	"crypto/tls"
	"encoding/pem"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/httpx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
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

// maxPEM bounds a file of certificates or a TLS key.
const maxPEM = 8 << 20

// readPEM returns a PEM file's text, however it was saved.
func readPEM(path string) ([]byte, error) {
	return app.ParseFile(path, maxPEM, func(data []byte) ([]byte, error) {
		// A failure does not matter: the text around the blocks may be in any encoding.
		if decoded, _, err := text.Decode(data); err == nil {
			data = decoded
		}
		if block, _ := pem.Decode(data); block == nil {
			return nil, mishap.Explain(app.Usage("it holds no PEM certificate or key"), data, "a PEM file")
		}
		return data, nil
	})
}

// tlsConfig returns nil for plain HTTP.
func (f *serverFlags) tlsConfig() (*tls.Config, error) {
	if f.cert == "" && f.key == "" {
		return nil, nil
	}
	if f.cert == "" || f.key == "" {
		return nil, app.Usage("--tls-cert FILE and --tls-key FILE go together")
	}
	cert, err := f.loadCertificate()
	if err != nil {
		return nil, app.Usage("--tls-cert and --tls-key: %v", err)
	}
	return &tls.Config{Certificates: []tls.Certificate{cert}, MinVersion: tls.VersionTLS12}, nil
}

func (f *serverFlags) loadCertificate() (tls.Certificate, error) {
	certPEM, err := readPEM(f.cert)
	if err != nil {
		return tls.Certificate{}, err
	}
	// One pipe may hold both, and can be read only once.
	if f.key == f.cert {
		return tls.X509KeyPair(certPEM, certPEM)
	}
	keyPEM, err := readPEM(f.key)
	if err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(certPEM, keyPEM)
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

func (f *serverFlags) listen() (*listener, error) {
	config, err := f.tlsConfig()
	if err != nil {
		return nil, err
	}
	if _, ok := f.host(); !ok {
		return nil, app.Usage("--listen takes HOST:PORT, as in 127.0.0.1:8080")
	}
	l, err := net.Listen("tcp", f.address)
	if err != nil {
		return nil, fault.From(err, fault.Network, "listen-failed").WithHint("choose another address with --listen")
	}
	return &listener{Listener: l, tls: config}, nil
}

// serve announces that the server is ready, and runs it until it is interrupted.
// The JSON result is printed first, since that is when a script needs it.
func (a *Group) serve(
	ctx context.Context, command string, l *listener, handler http.Handler, timeout time.Duration,
) error {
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
	server := httpx.Server{Handler: handler, TLS: l.tls, Timeout: timeout, Log: a.serverLog()}
	return server.Serve(ctx, l.Listener)
}

// serverLog returns the log of a running server, which any goroutine may write.
func (a *Group) serverLog() *log.Logger { return log.New(logWriter{verbose: a.Verbose > 0}, "", 0) }

// A logWriter prints each entry on stderr, as one line that begins with the time.
type logWriter struct{ verbose bool }

func (w logWriter) Write(entry []byte) (int, error) {
	line := strings.TrimSuffix(string(entry), "\n")
	// Anyone can cause this, so it is logged only when other refusals are.
	if !w.verbose && strings.HasPrefix(line, "http: TLS handshake error") {
		return len(entry), nil
	}
	_, err := fmt.Fprintln(os.Stderr, app.Now().Format(time.RFC3339), text.Printable(line))
	return len(entry), err
}

// parseWorkFlag is [delegate.ParseWork], with an error that names the flag.
func parseWorkFlag(flag, value string) (int, error) {
	bits, err := delegate.ParseWork(value)
	if err != nil {
		return 0, app.Usage("--%s is none, hero, titan, atlas or a number of bits up to 24", flag)
	}
	return bits, nil
}
