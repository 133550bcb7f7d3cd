package requestcmd

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/delegate/proxy"
	"github.com/keyturn/keyturn/fault"
)

// operatorFlags say how the proxy runs, and have no part in what it takes for valid.
type operatorFlags struct {
	admin         string
	accessLog     string
	clientLimit   string
	identityLimit string
	trusted       []string
	drain         time.Duration
	h2c           bool
	noHTTP2       bool
}

func (f *operatorFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.admin, "admin-listen", "", "serve /healthz, /readyz and /metrics on `ADDR`")
	flags.StringVar(&f.accessLog, "access-log", "", "append a line of JSON for each request to `FILE`; - is stdout")
	flags.StringVar(&f.clientLimit, "client-limit", "none", "the `RATE` allowed to each client address, as in 100/s")
	flags.StringVar(&f.identityLimit, "identity-limit", "none", "the `RATE` allowed to each identity, as in 600/m")
	flags.StringSliceVar(&f.trusted, "trusted-proxy", nil,
		"believe X-Forwarded-For from servers in this `NETWORK`, as in 10.0.0.0/8; may be repeated")
	flags.DurationVar(&f.drain, "drain", 0, "when told to stop, fail /readyz but go on serving for this `TIME`")
	flags.BoolVar(&f.h2c, "h2c", false, "also accept HTTP/2 without TLS, as from a load balancer")
	flags.BoolVar(&f.noHTTP2, "no-http2", false, "offer only HTTP/1.1 over TLS")
}

// apply sets all that needs no port or file.
func (f operatorFlags) apply(cfg *proxy.Config, server serverFlags) error {
	if f.h2c && (f.noHTTP2 || server.cert != "") {
		return core.Usage("--h2c is HTTP/2 without TLS, so it goes with neither --tls-cert nor --no-http2").
			WithHint("leave --h2c out; over TLS, HTTP/2 needs no flag")
	}
	cfg.PlainHTTP2 = f.h2c
	cfg.Drain = f.drain
	var err error
	cfg.ClientLimit, err = proxy.ParseLimit(f.clientLimit)
	if err != nil {
		return flagError("--client-limit", err)
	}
	cfg.IdentityLimit, err = proxy.ParseLimit(f.identityLimit)
	if err != nil {
		return flagError("--identity-limit", err)
	}
	for _, text := range f.trusted {
		network, err := proxy.ParseNetwork(text)
		if err != nil {
			return flagError("--trusted-proxy", err)
		}
		cfg.TrustedProxies = append(cfg.TrustedProxies, network)
	}
	return nil
}

// flagError names the flag whose value the library refused.
func flagError(flag string, err error) error {
	e := fault.From(err, fault.Usage, "usage")
	return core.Usage("%s: %s", flag, e.Message).WithHint("%s", e.Hint)
}
