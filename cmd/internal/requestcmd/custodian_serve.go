package requestcmd

import (
	"context"
	"encoding/base64"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/sealkey"
	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/delegate/custodian"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/httpx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/keystore/file"
)

const (
	custodianTimeout     = 30 * time.Second
	maxEncryptionKeyFile = 64 << 10
)

type custodianServeFlags struct {
	custodianFlags
	server        serverFlags
	pin           app.PinFlags
	lifetime      string
	work          string
	encryptionKey string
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
claim an origin that you have allowed.

It gives out nothing once the root is revoked in its catalog's key history, or in the one of --pin.`,
		Example: "  keyturn custodian serve --key root\n" +
			"  keyturn custodian serve --key root --lifetime 1d --log audit.jsonl --log-key audit",
		Args: cobra.NoArgs,
		RunE: app.Handle(a.App, func(ctx context.Context, _ []string, out *custodianServeResult) error {
			return a.serveCustodian(ctx, f, out)
		}),
	}
	f.addKeyFlag(cmd)
	f.addLogFlags(cmd)
	f.pin.Add(cmd)
	f.server.add(cmd, strings.TrimPrefix(delegate.DefaultCustodian, "http://"))
	cmd.Flags().StringVar(&f.lifetime, "lifetime", "30d", "how `LONG` each Permit lasts")
	cmd.Flags().StringVar(&f.work, "work", "hero",
		"the proof of work's `TIER`: hero, titan, atlas, or a number of bits")
	cmd.Flags().StringVar(&f.encryptionKey, "encryption-key", "",
		"from now on give apps the X-Wing public key in `FILE` (base64), or none")
	return cmd
}

func (a *Group) serveCustodian(ctx context.Context, f custodianServeFlags, out *custodianServeResult) error {
	if err := f.pin.Check(""); err != nil {
		return err
	}
	// An address of the wrong form is left for listen to explain.
	if _, ok := f.server.host(); ok {
		if err := custodian.CheckAddress(f.server.address); err != nil {
			return err
		}
	}
	cfg, closeLog, err := a.custodianConfig(ctx, f.custodianFlags)
	if err != nil {
		return err
	}
	defer closeLog()
	cfg.Roots, err = a.custodianRoots(f.pin, cfg.Root.Public())
	if err != nil {
		return err
	}
	l, err := f.server.listen(a.serverLog())
	if err != nil {
		return err
	}
	defer l.Close()
	c, err := a.startCustodian(ctx, cfg, f)
	if err != nil {
		return err
	}
	handler, pagePath, err := c.Handler(l.Addr())
	if err != nil {
		return err
	}
	a.Warn(c.Warnings()...)
	*out = custodianServeResult{
		URL:      l.url(),
		Page:     l.url() + pagePath,
		Identity: delegate.HashKey(cfg.Root.Public()),
	}
	a.Say("Custodian of %s, listening on %s", out.Identity, out.URL)
	a.Say("Allow and revoke apps at %s", out.Page)
	server := httpx.Server{Handler: handler, TLS: l.tls, Timeout: custodianTimeout, Log: a.serverLog()}
	return a.serve(ctx, "custodian serve", func(ctx context.Context) error { return server.Serve(ctx, l.Listener) })
}

// startCustodian asks for every passphrase now, since nobody may be there later.
func (a *Group) startCustodian(
	ctx context.Context, cfg custodian.Config, f custodianServeFlags,
) (*custodian.Custodian, error) {
	lifetime, ok := core.ParseDuration(f.lifetime)
	if !ok {
		return nil, core.Usage("--lifetime is a length of time, such as 30d or 12h")
	}
	work, err := parseWorkFlag("work", f.work)
	if err != nil {
		return nil, err
	}
	cfg.Lifetime = lifetime
	cfg.Work = work
	// Find any mistake in the configuration before asking for a passphrase.
	if _, err := custodian.New(cfg); err != nil {
		return nil, err
	}
	cfg.Root, err = a.Signer(ctx, f.key)
	if err != nil {
		return nil, err
	}
	cfg.SealKey, err = a.openSealKey(ctx, filepath.Join(cfg.Dir, cfg.Root.Public().ID()))
	if err != nil {
		return nil, err
	}
	c, err := custodian.New(cfg)
	if err != nil {
		return nil, err
	}
	if err := setEncryptionKey(ctx, c, f.encryptionKey); err != nil {
		return nil, err
	}
	if err := c.Prepare(ctx); err != nil {
		return nil, err
	}
	return c, nil
}

func (a *Group) openSealKey(ctx context.Context, folder string) ([]byte, error) {
	dir := &file.Dir{Path: folder, Passphrase: a.Passphrase, WorkFactor: a.Opts.ScryptWorkFactor}
	return sealkey.Open(ctx, dir, "of the custodian's store")
}

// setEncryptionKey applies --encryption-key, which is empty, "none" or a file's path.
func setEncryptionKey(ctx context.Context, c *custodian.Custodian, flag string) error {
	switch flag {
	case "":
		return nil
	case "none":
		return c.SetEncryptionKey(ctx, nil)
	}
	_, err := core.ParseFile(flag, maxEncryptionKeyFile, func(data []byte) (struct{}, error) {
		err := c.SetEncryptionKey(ctx, decodeEncryptionKey(data))
		return struct{}{}, mishap.Explain(err, data, "a public key")
	})
	return err
}

// decodeEncryptionKey decodes as much base64 as it can, and leaves it to the custodian to
// refuse what is not a key. It never returns nil, which would remove the key.
func decodeEncryptionKey(data []byte) []byte {
	decoded, _, _ := text.Decode(data)
	withoutSpaces := strings.Join(strings.Fields(string(decoded)), "")
	raw, _ := base64.StdEncoding.DecodeString(withoutSpaces)
	return append([]byte{}, raw...)
}
