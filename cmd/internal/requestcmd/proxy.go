package requestcmd

import (
	"cmp"
	"context"
	"net"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/delegate/custodian"
	"github.com/keyturn/keyturn/delegate/proxy"
	"github.com/keyturn/keyturn/delegate/redis"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

type proxyFlags struct {
	server                             serverFlags
	upstream, allow, deny, redis, work string
	hosts, routes, origins             []string
	maxBody                            int64
	timeout                            time.Duration
}

type proxyResult struct {
	URL   string   `json:"url"`
	Hosts []string `json:"hosts"`
}

func (a *Group) ProxyCommand() *cobra.Command {
	var f proxyFlags
	cmd := &cobra.Command{
		Use:   "proxy --listen ADDR --upstream URL",
		Short: "Verify signed requests in front of any HTTP service",
		Long: `Proxy passes on only requests that verify, and tells the upstream who signed in the header
Keyturn-Identity. Anyone can make an identity, so use --allow, or decide in the upstream.

With any --route, a request that none covers is refused. The lists are read again when they change.`,
		Example: "  keyturn proxy --listen 127.0.0.1:8081 --upstream http://127.0.0.1:8082 \\\n" +
			"      --route 'GET /=' --route 'POST /messages=MessageCreateAction' --deny deny.txt",
		Args: cobra.NoArgs,
		RunE: app.Handle(a.App, func(ctx context.Context, _ []string, out *proxyResult) error { return a.proxy(ctx, f, out) }),
	}
	f.server.add(cmd, "127.0.0.1:8081")
	flags := cmd.Flags()
	flags.StringVar(&f.upstream, "upstream", "", "the service's `URL`")
	flags.StringArrayVar(&f.hosts, "host", nil, "a `HOST` that clients call, with its port if they send one; may be repeated (default: the listening address)")
	flags.StringArrayVar(&f.routes, "route", nil, "a `RULE` of the form '[METHOD] /PATH=SCOPE,SCOPE'; may be repeated")
	flags.StringVar(&f.allow, "allow", "", "accept only the root keys listed in `FILE`")
	flags.StringVar(&f.deny, "deny", "", "refuse the root and delegated keys listed in `FILE`")
	flags.StringVar(&f.redis, "redis", "", "share the memory against replays through this Redis `URL` (default: KEYTURN_REDIS_URL)")
	flags.StringVar(&f.work, "min-work", "hero", "the least proof of work, a `TIER`: none, hero, titan, atlas, or a number of bits")
	flags.StringArrayVar(&f.origins, "cors-origin", nil, "let only this web `ORIGIN` call; may be repeated (default: any)")
	flags.Int64Var(&f.maxBody, "max-body", 4<<20, "the largest request body, in `BYTES`")
	flags.DurationVar(&f.timeout, "timeout", 30*time.Second,
		"the `TIME` allowed for a pause in a request, for the upstream to begin its answer, and for shutting down")
	return cmd
}

func (f proxyFlags) config() (cfg proxy.Config, policy delegate.Config, err error) {
	u, err := url.Parse(f.upstream)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil {
		return cfg, policy, app.Usage("--upstream takes the service's URL, as in http://127.0.0.1:8082")
	}
	if f.maxBody < 1 || f.maxBody > 1<<40 || f.timeout <= 0 {
		return cfg, policy, app.Usage("--max-body and --timeout must be above zero")
	}
	cfg = proxy.Config{Upstream: u, Timeout: f.timeout, Routes: make([]proxy.Route, len(f.routes)), Origins: make([]string, len(f.origins))}
	for i, rule := range f.routes {
		if cfg.Routes[i], err = proxy.ParseRoute(rule); err != nil {
			return cfg, policy, err
		}
	}
	for i, origin := range f.origins {
		if cfg.Origins[i], err = custodian.ParseOrigin(origin); err != nil {
			return cfg, policy, err
		}
	}
	policy = delegate.Config{Hosts: f.hosts, MaxBody: f.maxBody}
	if err := policy.Check(); err != nil {
		e := fault.From(err, fault.Usage, "usage")
		return cfg, policy, app.Usage("--host: %s", e.Message).WithHint("%s", e.Hint)
	}
	policy.MinWork, err = parseWork("min-work", f.work)
	return cfg, policy, err
}

func (a *Group) proxy(ctx context.Context, f proxyFlags, out *proxyResult) error {
	cfg, policy, err := f.config()
	if err != nil {
		return err
	}
	if host, _, err := net.SplitHostPort(f.server.address); err == nil && f.hosts == nil && (host == "" || net.ParseIP(host).IsUnspecified()) {
		return app.Usage("on every interface, the proxy cannot know the name that clients sign for").WithHint("give it with --host api.example")
	}
	for _, w := range cfg.Warnings() {
		a.Alert(w)
	}
	a.warnOfDefaultPorts(f.hosts)
	lists, err := a.openLists(f)
	if err != nil {
		return err
	}
	policy.Lists = lists.Current
	if address := cmp.Or(f.redis, os.Getenv("KEYTURN_REDIS_URL")); address != "" {
		memory, err := redis.Open(ctx, address)
		if err != nil {
			return err
		}
		defer memory.Close()
		policy.Replay = memory
	}
	l, address, err := f.server.listen()
	if err != nil {
		return err
	}
	defer l.Close()
	if policy.Hosts == nil {
		policy.Hosts = httpx.Names(l.Addr())
	}
	cfg.Verify = delegate.NewVerifier(policy).Verify
	cfg.Report = a.logRefusal
	*out = proxyResult{address, policy.Hosts}
	a.Say("Verifying requests on %s for %s", address, cfg.Upstream)
	return a.serve(ctx, "proxy", l, proxy.New(cfg), f.timeout)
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

// warnOfDefaultPorts points out a host that matches few requests, since clients
// leave the ports 80 and 443 out.
func (a *Group) warnOfDefaultPorts(hosts []string) {
	for _, host := range hosts {
		name := strings.TrimSuffix(strings.TrimSuffix(host, ":443"), ":80")
		if !slices.ContainsFunc(hosts, func(other string) bool { return strings.EqualFold(other, name) }) {
			a.Alert(fault.New(fault.Usage, "doubtful-host", "most clients leave the port out of %s, and will be refused", host).
				WithHint("add: --host %s", text.ShellWord(name)))
		}
	}
}
