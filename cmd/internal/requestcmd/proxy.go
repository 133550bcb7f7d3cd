package requestcmd

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/delegate/proxy"
	"github.com/keyturn/keyturn/delegate/redis"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

const largestMaxBody = 1 << 40

type proxyFlags struct {
	server   serverFlags
	operator operatorFlags
	pin      app.PinFlags
	upstream string
	hosts    []string
	routes   []string
	allow    string
	deny     string
	redis    string
	work     string
	lifetime string
	origins  []string
	maxBody  int64
	timeout  time.Duration
}

type proxyResult struct {
	URL      string   `json:"url"`
	Hosts    []string `json:"hosts"`
	AdminURL string   `json:"admin_url,omitzero"`
}

// ProxyCommand returns "keyturn proxy".
func (a *Group) ProxyCommand() *cobra.Command {
	var f proxyFlags
	cmd := &cobra.Command{
		Use:   "proxy --listen ADDR --upstream URL",
		Short: "Verify signed requests in front of any HTTP service",
		Long: `Proxy passes on only requests that verify, and tells the upstream who signed in the header
Keyturn-Identity. Anyone can make an identity, so use --pin or --allow, or decide in the upstream.

With --pin, only the roots that the key history registers with the use "request" are accepted.
With any --route, a request that none covers is refused. The lists, the history and the
certificate are read again when they change.`,
		Example: "  keyturn proxy --listen 127.0.0.1:8081 --upstream http://127.0.0.1:8082 \\\n" +
			`      --route "GET /=" --route "POST /messages=MessageCreateAction" --deny deny.txt`,
		Args: cobra.NoArgs,
		RunE: app.Handle(a.App, func(ctx context.Context, _ []string, out *proxyResult) error {
			return a.proxy(ctx, f, out)
		}),
	}
	f.server.add(cmd, "127.0.0.1:8081")
	f.operator.add(cmd)
	f.pin.Add(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.upstream, "upstream", "", "the service's `URL`")
	flags.StringArrayVar(&f.hosts, "host", nil,
		"a `HOST` that clients call, with its port if they send one; may be repeated (default: the listening address)")
	flags.StringArrayVar(&f.routes, "route", nil,
		"a `RULE` of the form '[METHOD] /PATH=SCOPE,SCOPE'; may be repeated")
	flags.StringVar(&f.allow, "allow", "", "accept only the root keys listed in `FILE`")
	flags.StringVar(&f.deny, "deny", "", "refuse the root and delegated keys listed in `FILE`")
	flags.StringVar(&f.redis, "redis", "",
		"share the memory against replays through this Redis `URL` (default: KEYTURN_REDIS_URL)")
	flags.StringVar(&f.work, "min-work", "hero",
		"the least proof of work, a `TIER`: none, hero, titan, atlas, or a number of bits")
	flags.StringVar(&f.lifetime, "max-permit-lifetime", "",
		"refuse a Permit that was issued for more than this `TIME`, as in 7d or 12h (default: any)")
	flags.StringArrayVar(&f.origins, "cors-origin", nil,
		"let only this web `ORIGIN` call; may be repeated (default: any)")
	flags.Int64Var(&f.maxBody, "max-body", 4<<20, "the largest request body, in `BYTES`")
	flags.DurationVar(&f.timeout, "timeout", 30*time.Second,
		"the `TIME` allowed for a pause in a request, for the upstream to begin its answer, and for shutting down")
	return cmd
}

// proxyConfig returns the proxy's configuration, without its verifier.
func (f proxyFlags) proxyConfig() (proxy.Config, error) {
	upstream, err := url.Parse(f.upstream)
	cfg := proxy.Config{Upstream: upstream}
	if err != nil || cfg.Check() != nil {
		return proxy.Config{}, core.Usage("--upstream takes the service's URL, as in http://127.0.0.1:8082")
	}
	if f.maxBody < 1 || f.maxBody > largestMaxBody || f.timeout <= 0 {
		return proxy.Config{}, core.Usage("--max-body and --timeout must be above zero")
	}
	for _, rule := range f.routes {
		route, err := proxy.ParseRoute(rule)
		if err != nil {
			return proxy.Config{}, err
		}
		cfg.Routes = append(cfg.Routes, route)
	}
	cfg.Origins = f.origins
	cfg.Timeout = f.timeout
	if err := f.operator.apply(&cfg, f.server); err != nil {
		return proxy.Config{}, err
	}
	return cfg, cfg.Check()
}

// verifierConfig returns the verifier's policy, without its lists, its roots and its memory.
func (f proxyFlags) verifierConfig() (delegate.Config, error) {
	if err := f.pin.Check(""); err != nil {
		return delegate.Config{}, err
	}
	if f.pin.Pin != "" && f.allow != "" {
		return delegate.Config{}, core.Usage("--pin and --allow each say which roots to accept").
			WithHint("give only one of them; to refuse some of the history's roots, use --deny")
	}
	policy := delegate.Config{Hosts: f.hosts, MaxBody: f.maxBody}
	if err := policy.Check(); err != nil {
		return delegate.Config{}, flagError("--host", err)
	}
	work, err := parseWorkFlag("min-work", f.work)
	if err != nil {
		return delegate.Config{}, err
	}
	policy.MinWork = work
	if f.lifetime != "" {
		lifetime, ok := core.ParseDuration(f.lifetime)
		if !ok {
			return delegate.Config{}, core.Usage("--max-permit-lifetime is a length of time, such as 7d or 12h")
		}
		policy.MaxPermitLifetime = lifetime
	}
	if f.hosts == nil && f.server.listensOnEveryInterface() {
		return delegate.Config{}, core.Usage("on every interface, the proxy cannot know the name that clients sign for").
			WithHint("give it with --host api.example")
	}
	return policy, nil
}

func (a *Group) proxy(ctx context.Context, f proxyFlags, out *proxyResult) error {
	cfg, err := f.proxyConfig()
	if err != nil {
		return err
	}
	policy, err := f.verifierConfig()
	if err != nil {
		return err
	}
	for _, warning := range append(cfg.Warnings(), policy.Warnings()...) {
		a.Alert(warning)
	}
	lists, err := a.openLists(f)
	if err != nil {
		return err
	}
	policy.Lists = lists.Current
	policy.Roots, err = a.proxyRoots(f.pin)
	if err != nil {
		return err
	}
	if address := cmp.Or(f.redis, os.Getenv("KEYTURN_REDIS_URL")); address != "" {
		memory, err := redis.Open(ctx, address)
		if err != nil {
			return err
		}
		defer memory.Close()
		policy.Replay = memory
	}
	return a.runProxy(ctx, f, cfg, policy, out)
}

// runProxy opens the ports and the access log, and serves until it is interrupted.
func (a *Group) runProxy(
	ctx context.Context, f proxyFlags, cfg proxy.Config, policy delegate.Config, out *proxyResult,
) error {
	cfg.ErrorLog = a.serverLog()
	l, err := f.server.listen(cfg.ErrorLog)
	if err != nil {
		return err
	}
	defer l.Close()
	if l.tls != nil && f.operator.noHTTP2 {
		l.tls.NextProtos = []string{"http/1.1"}
	}
	if f.operator.admin != "" {
		cfg.Admin, err = listenOn("--admin-listen", f.operator.admin)
		if err != nil {
			return err
		}
		defer cfg.Admin.Close()
	}
	if f.operator.accessLog == "-" {
		cfg.AccessLog = os.Stdout
	} else if f.operator.accessLog != "" {
		file, err := proxy.OpenLogFile(f.operator.accessLog)
		if err != nil {
			return err
		}
		defer file.Close()
		cfg.AccessLog = file
	}
	if policy.Hosts == nil {
		policy.Hosts = httpx.Names(l.Addr())
	}
	verifier := delegate.NewVerifier(policy)
	cfg.Verify = verifier.Verify
	cfg.Ready = verifier.Ready
	cfg.Report = a.logRefusal
	p, err := proxy.New(cfg)
	if err != nil {
		return err
	}
	*out = proxyResult{URL: l.url(), Hosts: policy.Hosts}
	if cfg.Admin != nil {
		out.AdminURL = "http://" + cfg.Admin.Addr().String()
	}
	a.announceProxy(f, cfg, out)
	return a.serve(ctx, "proxy", func(ctx context.Context) error { return p.Serve(ctx, l.Listener, l.tls) })
}

// announceProxy says where the proxy listens. While stdout is the access log, that holds only JSON.
func (a *Group) announceProxy(f proxyFlags, cfg proxy.Config, out *proxyResult) {
	say := a.Say
	if f.operator.accessLog == "-" && !a.JSON {
		say = cfg.ErrorLog.Printf
	}
	say("Verifying requests on %s for %s", out.URL, cfg.Upstream)
	if out.AdminURL != "" {
		say("Serving /healthz, /readyz and /metrics on %s", out.AdminURL)
	}
}

// logRefusal logs the troubles of the proxy and its upstream, and with --verbose
// every refusal.
func (a *Group) logRefusal(r *http.Request, e *fault.Error) {
	if e.Kind == fault.Network || a.Verbose > 0 {
		httpx.Log(r, e)
	}
}

// openLists reads the allow and deny lists. Their warnings at the start belong to
// the command's result, and later ones to the log.
func (a *Group) openLists(f proxyFlags) (*proxy.Lists, error) {
	warn := a.Alert
	lists, err := proxy.OpenLists(f.allow, f.deny, func(w *fault.Error) { warn(w) })
	serverLog := a.serverLog()
	warn = func(w *fault.Error) { serverLog.Printf("warning: %s: %v", w.Code, w) }
	return lists, err
}
