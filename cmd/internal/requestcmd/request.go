package requestcmd

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

// maxHeldBody bounds a body that must be in memory: to be signed, or quoted.
const maxHeldBody = 256 << 20

type requestFlags struct {
	origin    string
	custodian string
	scopes    []string
	method    string
	data      string
	headers   []string
	include   bool
	caFile    string
	timeout   time.Duration
	maxTime   time.Duration
}

type requestResult struct {
	Status  int         `json:"status"`
	Headers http.Header `json:"headers"`
	Body    string      `json:"body"`
}

// RequestCommand returns "keyturn request".
func (a *Group) RequestCommand() *cobra.Command {
	var f requestFlags
	cmd := &cobra.Command{
		Use:   "request URL --origin ORIGIN",
		Short: "Send a signed HTTP request, with a key from your custodian",
		Long: `Request prints the answer's body, and follows no redirect. It exits 5 for the statuses 401 and 403,
3 for any other from 400 up, and 2 if the custodian has not been told to allow the origin.`,
		Example: "  keyturn request http://127.0.0.1:8081/messages --origin https://app.example \\\n" +
			"      --scopes MessageCreateAction -d hello",
		Args: cobra.ExactArgs(1),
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

func (a *Group) request(ctx context.Context, address string, f requestFlags, out *requestResult) error {
	if f.timeout <= 0 || f.maxTime < 0 {
		return core.Usage("--timeout and --max-time must be above zero")
	}
	req, err := f.buildRequest(ctx, address)
	if err != nil {
		return err
	}
	ctx, limits := startTimeLimits(ctx, f.timeout, f.maxTime)
	defer limits.stop()
	transport, err := f.signingTransport(limits)
	if err != nil {
		return err
	}
	// Pauses count only from now, since reading the certificates may have waited for a pipe.
	limits.sending.Restart()
	resp, err := transport.RoundTrip(req.WithContext(ctx))
	if err != nil {
		return fault.From(err, fault.Network, "request-failed")
	}
	defer resp.Body.Close()
	resp.Body = limits.watchAnswer(resp.Body)
	return a.printAnswer(resp, f.include, out)
}

func (f requestFlags) buildRequest(ctx context.Context, address string) (*http.Request, error) {
	if f.origin == "" {
		return nil, core.Usage("say which app this is, with --origin").
			WithHint("for example: --origin https://app.example")
	}
	body, err := f.readBody()
	if err != nil {
		return nil, err
	}
	held := httpx.HeldBody{Reader: bytes.NewReader(body), Bytes: body}
	req, err := http.NewRequestWithContext(ctx, f.chooseMethod(), address, held)
	if err != nil || !httpx.IsWebURL(req.URL) {
		return nil, core.Usage("give a method and a whole URL, as in https://api.example/messages")
	}
	for _, header := range f.headers {
		if err := addHeader(req, header); err != nil {
			return nil, err
		}
	}
	return req, nil
}

func (f requestFlags) readBody() ([]byte, error) {
	if path, ok := strings.CutPrefix(f.data, "@"); ok {
		return core.ReadInput(path, maxHeldBody)
	}
	return []byte(f.data), nil
}

func (f requestFlags) chooseMethod() string {
	switch {
	case f.method != "":
		return strings.ToUpper(f.method)
	case f.data != "":
		return http.MethodPost
	}
	return http.MethodGet
}

// addHeader adds a header that is written as "Name: value".
func addHeader(req *http.Request, header string) error {
	name, value, ok := strings.Cut(header, ":")
	if !ok {
		return core.Usage(`--header takes "Name: value"`)
	}
	name = strings.TrimSpace(name)
	value = strings.TrimSpace(value)
	if strings.EqualFold(name, "host") {
		req.Host = value
		return nil
	}
	req.Header.Add(name, value)
	return nil
}

func (f requestFlags) signingTransport(limits *timeLimits) (http.RoundTripper, error) {
	base := &http.Transport{Proxy: http.ProxyFromEnvironment, DialContext: limits.dial, ForceAttemptHTTP2: true}
	if f.caFile != "" {
		roots, err := systemRootsAnd(f.caFile)
		if err != nil {
			return nil, err
		}
		base.TLSClientConfig = &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}
	}
	return &delegate.Transport{Origin: f.origin, Scopes: f.scopes, Custodian: f.custodian, Base: base}, nil
}

// systemRootsAnd returns the system's trusted certificates, if it has any, and those in a file.
func systemRootsAnd(path string) (*x509.CertPool, error) {
	data, err := httpx.ReadPEM(core.ReadInput, path)
	if err != nil {
		return nil, err
	}
	pool, err := x509.SystemCertPool()
	if err != nil {
		pool = x509.NewCertPool()
	}
	if !pool.AppendCertsFromPEM(data) {
		return nil, core.Usage("it holds no PEM certificate").At(path, 0)
	}
	return pool, nil
}

// printAnswer prints an answer, and returns an error for a status from 400 up.
func (a *Group) printAnswer(resp *http.Response, withHeaders bool, out *requestResult) error {
	out.Status = resp.StatusCode
	out.Headers = resp.Header
	if withHeaders {
		a.printHeaders(resp)
	}
	failed := resp.StatusCode >= http.StatusBadRequest
	if !failed && !a.JSON && !core.IsTerminal(os.Stdout) {
		return a.streamBody(resp.Body)
	}
	body, err := fsx.ReadAll(resp.Body, "the answer", maxHeldBody)
	if err != nil {
		return fault.From(err, fault.Network, "request-failed").WithKind(fault.Network)
	}
	out.Body = string(body)
	for line := range strings.Lines(out.Body) {
		line = strings.TrimRight(line, "\r\n")
		a.Say("%s", strings.ReplaceAll(line, "\t", "    "))
	}
	switch {
	case resp.StatusCode == http.StatusUnauthorized || resp.StatusCode == http.StatusForbidden:
		return httpx.Refusal(fault.Verification, resp.Status, body)
	case failed:
		return httpx.Refusal(fault.Network, resp.Status, body)
	}
	return nil
}

func (a *Group) printHeaders(resp *http.Response) {
	a.Say("%s %s", resp.Proto, resp.Status)
	for _, name := range slices.Sorted(maps.Keys(resp.Header)) {
		a.Say("%s: %s", name, strings.Join(resp.Header[name], ", "))
	}
	a.Say("")
}

// streamBody copies the exact bytes to stdout without a buffer, so that they show as they come.
func (a *Group) streamBody(body io.Reader) error {
	if err := a.Stdout.Flush(); err != nil {
		return err
	}
	if _, err := io.Copy(os.Stdout, body); err != nil {
		return fault.New(fault.Network, "request-failed", "the answer was cut off: %w", err)
	}
	return nil
}
