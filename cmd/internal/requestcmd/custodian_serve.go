package requestcmd

import (
	"context"
	"encoding/base64"
	"net"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/sealkey"
	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/delegate/custodian"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/httpx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore/file"
)

type custodianServeFlags struct {
	custodianFlags
	server                        serverFlags
	lifetime, work, encryptionKey string
}

type custodianServeResult struct {
	URL      string           `json:"url"`
	Page     string           `json:"page"`
	Identity delegate.KeyHash `json:"identity,omitzero"`
}

func (a *Group) custodianServeCommand() *cobra.Command {
	var f custodianServeFlags
	cmd := &cobra.Command{
		Use:   "serve --key KEY",
		Short: "Hand out delegated keys on loopback, to the apps that you allow",
		Long: `Serve answers GET /identity/session, and prints the link to a page where you allow and revoke
apps. The link holds a secret, which changes at each start. Any program on this machine can
claim an origin that you have allowed.`,
		Example: "  keyturn custodian serve --key root\n  keyturn custodian serve --key root --lifetime 1d --log audit.jsonl --log-key audit",
		Args:    cobra.NoArgs,
		RunE: app.Handle(a.App, func(ctx context.Context, _ []string, out *custodianServeResult) error {
			return a.serveCustodian(ctx, f, out)
		}),
	}
	f.add(cmd, true)
	f.server.add(cmd, strings.TrimPrefix(delegate.DefaultCustodian, "http://"))
	cmd.Flags().StringVar(&f.lifetime, "lifetime", "30d", "how `LONG` each Permit lasts")
	cmd.Flags().StringVar(&f.work, "work", "hero", "the proof of work's `TIER`: hero, titan, atlas, or a number of bits")
	cmd.Flags().StringVar(&f.encryptionKey, "encryption-key", "", "from now on give apps the X-Wing public key in `FILE` (base64), or none")
	return cmd
}

func (a *Group) serveCustodian(ctx context.Context, f custodianServeFlags, out *custodianServeResult) error {
	if host, _, err := net.SplitHostPort(f.server.address); err == nil && !httpx.IsLoopback(host) {
		return custodian.NotLoopback(f.server.address)
	}
	cfg, done, err := a.custodianConfig(ctx, f.custodianFlags)
	if err != nil {
		return err
	}
	defer done()
	l, address, err := f.server.listen()
	if err != nil {
		return err
	}
	defer l.Close()
	c, err := a.startCustodian(ctx, cfg, f)
	if err != nil {
		return err
	}
	handler, page, err := c.Handler(l.Addr())
	if err != nil {
		return err
	}
	root := cfg.Root.Public()
	if alg := root.Algorithm(); alg == key.MLDSA65 || alg == key.MLDSA87 {
		a.Warn(fault.New(fault.Usage, "large-headers", "with an %s root, atlas-proofs is over the 8 KiB that nginx allows by default", alg).
			WithHint("an ml-dsa-44 root fits"))
	}
	*out = custodianServeResult{address, address + page, delegate.HashKey(root)}
	a.Say("Custodian of %s, listening on %s", out.Identity, out.URL)
	a.Say("Allow and revoke apps at %s", out.Page)
	return a.serve(ctx, "custodian serve", l, handler, 30*time.Second)
}

// startCustodian asks for every passphrase now, since nobody may be there later.
func (a *Group) startCustodian(ctx context.Context, cfg custodian.Config, f custodianServeFlags) (c *custodian.Custodian, err error) {
	var ok bool
	if cfg.Lifetime, ok = app.ParseDuration(f.lifetime); !ok {
		return nil, app.Usage("--lifetime is a length of time, such as 30d or 12h")
	}
	if cfg.Work, err = parseWork("work", f.work); err != nil {
		return nil, err
	}
	if _, err := custodian.New(cfg); err != nil {
		return nil, err
	}
	if cfg.Root, err = a.Signer(ctx, f.key); err != nil {
		return nil, err
	}
	dir := &file.Dir{Path: filepath.Join(cfg.Dir, cfg.Root.Public().ID()), Passphrase: a.Passphrase, WorkFactor: a.Opts.ScryptWorkFactor}
	if cfg.SealKey, err = sealkey.Open(ctx, dir, "of the custodian's store"); err != nil {
		return nil, err
	}
	if c, err = custodian.New(cfg); err != nil {
		return nil, err
	}
	if f.encryptionKey == "none" {
		err = c.SetEncryptionKey(ctx, nil)
	} else if f.encryptionKey != "" {
		_, err = app.ParseFile(f.encryptionKey, 64<<10, func(data []byte) (bool, error) {
			decoded, _, _ := text.Decode(data) // what is not base64 is refused as a key
			raw, _ := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(string(decoded)), ""))
			return true, mishap.Explain(c.SetEncryptionKey(ctx, append([]byte{}, raw...)), data, "a public key")
		})
	}
	if err != nil {
		return nil, err
	}
	return c, c.Prepare(ctx)
}
