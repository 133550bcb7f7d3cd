package proxy

import (
	"context"
	"crypto/tls"
	"errors"
	"log"
	"net"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/httpx"
	"github.com/keyturn/keyturn/internal/sys/wait"
)

const (
	adminConnections = 32
	adminTimeout     = 10 * time.Second
)

// Serve serves on a TCP listener until ctx ends. It then reports that it is not ready, goes
// on serving for [Config.Drain], and gives the requests under way [Config.Timeout] to finish.
//
// If tlsConfig is not nil, it serves HTTPS. HTTP/2 is then offered beside HTTP/1.1, unless
// tlsConfig.NextProtos is set and lacks "h2".
//
// Unlike a plain [net/http.Server], it limits its connections and streams, and closes those
// without a verified request to make room for new ones.
func (p *Proxy) Serve(ctx context.Context, l net.Listener, tlsConfig *tls.Config) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	if p.cfg.Admin == nil {
		return p.serveClients(ctx, l, tlsConfig)
	}
	// The operator's pages stay until the last request has ended.
	adminCtx, stopAdmin := context.WithCancel(context.WithoutCancel(ctx))
	admin := httpx.Server{
		Handler:        p.AdminHandler(),
		Log:            p.cfg.ErrorLog,
		Timeout:        adminTimeout,
		MaxConnections: adminConnections,
	}
	adminErr := make(chan error, 1)
	go func() {
		defer stop() // A proxy that nobody can check must not go on.
		adminErr <- admin.Serve(adminCtx, p.cfg.Admin)
	}()
	err := p.serveClients(ctx, l, tlsConfig)
	stopAdmin()
	if other := <-adminErr; other != nil {
		return errors.Join(err, other)
	}
	return err
}

func (p *Proxy) serveClients(ctx context.Context, l net.Listener, tlsConfig *tls.Config) error {
	server := httpx.Server{
		Handler: p,
		TLS:     tlsConfig,
		Log:     p.cfg.ErrorLog,
		Timeout: p.cfg.Timeout,
		HTTP2:   tlsConfig != nil || p.cfg.PlainHTTP2,
		Stats:   &p.metrics.server,
	}
	// Without a limit for each client, an address may well be a server in front that was never named.
	if p.cfg.ClientLimit.isSet() {
		server.SourceOf = p.connectionSource
	}
	serving, stopServing := context.WithCancel(context.WithoutCancel(ctx))
	defer stopServing()
	p.draining.Store(false)
	cancelDrain := context.AfterFunc(ctx, func() {
		p.draining.Store(true)
		if wait.For(serving, p.cfg.Drain) {
			stopServing()
		}
	})
	defer cancelDrain()
	return server.Serve(serving, l)
}

// WatchCertificate reads a PEM certificate and its key, which may be in one file, and returns
// a configuration for [Proxy.Serve]. Both files are looked at before each handshake, and read
// again if they have changed or a symbolic link now leads elsewhere. Pipes are read only once.
//
// While the files are missing, half written or not a pair, the last good certificate stays in
// use. logger is told of each one that is taken up or refused; nil means the standard log.
func WatchCertificate(certPath, keyPath string, logger *log.Logger) (*tls.Config, error) {
	config, err := httpx.WatchCertificate(fsx.ReadFile, certPath, keyPath, logger)
	if err != nil {
		return nil, fault.From(err, fault.Usage, "bad-certificate")
	}
	return config, nil
}
