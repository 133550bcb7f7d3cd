package requestcmd

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

// maxHeldBody bounds a body that must be in memory: to be signed, or quoted.
const maxHeldBody = 256 << 20

type requestFlags struct {
	origin, custodian, method, data, caFile string
	scopes, headers                         []string
	include                                 bool
	timeout, maxTime                        time.Duration
}

type requestResult struct {
	Status  int         `json:"status"`
	Headers http.Header `json:"headers"`
	Body    string      `json:"body"`
}

func (a *Group) RequestCommand() *cobra.Command {
	var f requestFlags
	cmd := &cobra.Command{
		Use:   "request URL --origin ORIGIN",
		Short: "Send a signed HTTP request, with a key from your custodian",
		Long: `Request prints the answer's body, and follows no redirect. It exits 5 for the statuses 401 and 403,
3 for any other from 400 up, and 2 if the custodian has not been told to allow the origin.`,
		Example: "  keyturn request http://127.0.0.1:8081/messages --origin https://app.example \\\n      --scopes MessageCreateAction -d 'hello'",
		Args:    cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *requestResult) error {
			return a.request(ctx, args[0], f, out)
		}),
	}
	addScopesFlag(cmd, &f.scopes)
	flags := cmd.Flags()
	flags.StringVar(&f.origin, "origin", "", "the `ORIGIN` to ask the custodian as")
	flags.StringVar(&f.custodian, "custodian", delegate.DefaultCustodian, "the custodian's `URL`")
	flags.StringVarP(&f.method, "method", "X", "", "the `METHOD` (default GET, or POST with a body)")
	flags.StringVarP(&f.data, "data", "d", "", "the `BODY`, or @FILE, or @- for stdin")
	flags.StringArrayVarP(&f.headers, "header", "H", nil, "a `HEADER` as 'Name: value'; may be repeated")
	flags.BoolVarP(&f.include, "include", "i", false, "print the status and headers too")
	flags.StringVar(&f.caFile, "cacert", "", "also trust the PEM certificates in `FILE`")
	flags.DurationVar(&f.timeout, "timeout", time.Minute, "give up when nothing has moved for this `TIME`")
	flags.DurationVar(&f.maxTime, "max-time", 0, "the `TIME` allowed for it all (default: no limit)")
	return cmd
}

func (f requestFlags) build(ctx context.Context, address string) (req *http.Request, err error) {
	if f.origin == "" {
		return nil, app.Usage("say which app this is, with --origin").WithHint("for example: --origin https://app.example")
	}
	body, method := []byte(f.data), http.MethodGet
	if path, ok := strings.CutPrefix(f.data, "@"); ok {
		if body, err = app.ReadInput(path, maxHeldBody); err != nil {
			return nil, err
		}
	}
	if f.data != "" {
		method = http.MethodPost
	}
	method = cmp.Or(strings.ToUpper(f.method), method)
	req, err = http.NewRequestWithContext(ctx, method, address, httpx.HeldBody{Reader: bytes.NewReader(body), Bytes: body})
	if err != nil || req.URL.Scheme != "http" && req.URL.Scheme != "https" || req.URL.Host == "" {
		return nil, app.Usage("give a method and a whole URL, as in https://api.example/messages")
	}
	for _, header := range f.headers {
		name, value, ok := strings.Cut(header, ":")
		if name, value = strings.TrimSpace(name), strings.TrimSpace(value); !ok {
			return nil, app.Usage("--header takes 'Name: value'")
		} else if strings.EqualFold(name, "host") {
			req.Host = value
		} else {
			req.Header.Add(name, value)
		}
	}
	return req, nil
}

// transport returns the signing transport. It calls moved whenever bytes are sent.
func (f requestFlags) transport(moved func()) (http.RoundTripper, error) {
	base := &http.Transport{Proxy: http.ProxyFromEnvironment, ForceAttemptHTTP2: true}
	base.DialContext = func(ctx context.Context, _, address string) (net.Conn, error) {
		conn, err := httpx.Dial(ctx, address, f.timeout)
		if err != nil {
			return nil, err
		}
		return uploadConn{conn, moved}, nil
	}
	if f.caFile != "" {
		data, err := readPEM(f.caFile)
		if err != nil {
			return nil, err
		}
		system, _ := x509.SystemCertPool() // without the system's, the file's will do
		pool := cmp.Or(system, x509.NewCertPool())
		if !pool.AppendCertsFromPEM(data) {
			return nil, app.Usage("it holds no PEM certificate").At(f.caFile, 0)
		}
		base.TLSClientConfig = &tls.Config{RootCAs: pool, MinVersion: tls.VersionTLS12}
	}
	return &delegate.Transport{Origin: f.origin, Scopes: f.scopes, Custodian: f.custodian, Base: base}, nil
}

// An uploadConn tells of each write that has gone through.
type uploadConn struct {
	net.Conn
	moved func()
}

func (c uploadConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	c.moved()
	return n, err
}

// A watchedBody is an answer whose sender may not pause for long.
type watchedBody struct {
	io.ReadCloser
	watchdog *httpx.Watchdog
}

func (b watchedBody) Read(p []byte) (int, error) { return b.watchdog.Read(b.ReadCloser, p) }

func (a *Group) request(ctx context.Context, address string, f requestFlags, out *requestResult) error {
	if f.timeout <= 0 || f.maxTime < 0 {
		return app.Usage("--timeout and --max-time must be above zero")
	}
	req, err := f.build(ctx, address)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	if f.maxTime > 0 {
		limit := time.AfterFunc(f.maxTime, func() { cancel(fmt.Errorf("it took longer than --max-time, %s", f.maxTime)) })
		defer limit.Stop()
	}
	stalled := func() { cancel(fmt.Errorf("nothing moved for the length of --timeout, %s", f.timeout)) }
	var answered atomic.Bool // HTTP/2 goes on writing after that
	sending := httpx.NewWatchdog(f.timeout, func() {
		if !answered.Load() {
			stalled()
		}
	})
	sending.Stop() // reading the certificates may wait for a pipe
	defer sending.Stop()
	transport, err := f.transport(sending.Restart)
	if err != nil {
		return err
	}
	sending.Restart()
	resp, err := transport.RoundTrip(req.WithContext(ctx))
	if err != nil {
		return fault.From(err, fault.Network, "request-failed")
	}
	defer resp.Body.Close()
	answered.Store(true)
	receiving := httpx.NewWatchdog(f.timeout, stalled)
	receiving.Stop() // it runs only during reads
	resp.Body = watchedBody{resp.Body, receiving}
	return a.printAnswer(resp, f.include, out)
}

func (a *Group) printAnswer(resp *http.Response, withHeaders bool, out *requestResult) error {
	out.Status = resp.StatusCode
	out.Headers = resp.Header
	if withHeaders {
		a.Say("%s %s", resp.Proto, resp.Status)
		for _, name := range slices.Sorted(maps.Keys(resp.Header)) {
			a.Say("%s: %s", name, strings.Join(resp.Header[name], ", "))
		}
		a.Say("")
	}
	if !a.JSON && !app.IsTerminal(os.Stdout) && resp.StatusCode < 400 {
		if err := a.Stdout.Flush(); err != nil {
			return err
		}
		if _, err := io.Copy(os.Stdout, resp.Body); err != nil { // unbuffered, so that a stream shows as it comes
			return fault.New(fault.Network, "request-failed", "the answer was cut off: %w", err)
		}
		return nil
	}
	body, err := fsx.ReadAll(resp.Body, "the answer", maxHeldBody)
	if err != nil {
		return fault.From(err, fault.Network, "request-failed").WithKind(fault.Network)
	}
	out.Body = string(body)
	for line := range strings.Lines(out.Body) {
		a.Say("%s", strings.ReplaceAll(strings.TrimRight(line, "\r\n"), "\t", "    "))
	}
	switch {
	case resp.StatusCode == http.StatusUnauthorized || resp.StatusCode == http.StatusForbidden:
		return httpx.Refusal(fault.Verification, resp.Status, body)
	case resp.StatusCode >= 400:
		return httpx.Refusal(fault.Network, resp.Status, body)
	}
	return nil
}
