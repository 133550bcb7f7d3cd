package app

import (
	"bufio"
	"context"
	"io"
	"os"
	"os/signal"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/keystore/pkcs11"
)

// This file logs out of PKCS#11 tokens when the run ends, in whichever way it does.

// An ending is what must be undone before the process ends.
type ending struct {
	watch           sync.Once
	serverStops     atomic.Bool            // by itself, at the next interrupt
	restoreTerminal atomic.Pointer[func()] // set while a prompt has turned off the echo

	mu     sync.Mutex
	tokens []*pkcs11.Backend
}

// Finish logs out of any token, and then ends the run as [core.Printer.Finish] does. A failure
// to log out is a warning, since the command's work stands.
func (a *App) Finish(command string, err error) int {
	a.ending.mu.Lock()
	a.Warn(a.ending.closeTokens()...)
	a.ending.mu.Unlock()
	return a.Printer.Finish(command, err)
}

// LeaveFirstSignalToServer is for a command that stops by itself at an interrupt or
// SIGTERM, and may need its token until it has.
func (a *App) LeaveFirstSignalToServer() { a.ending.serverStops.Store(true) }

// closeBeforeExit logs out for a process that has been interrupted. It keeps the lock, so
// that the command cannot go on to report the closed backend as its failure.
func (a *App) closeBeforeExit() {
	a.ending.mu.Lock()
	printer := core.Printer{Stdout: bufio.NewWriter(io.Discard)} // the command may be using its own
	for _, failure := range a.ending.closeTokens() {
		printer.Alert(failure)
	}
}

// closeTokens needs e.mu to be held.
func (e *ending) closeTokens() []*fault.Error {
	var failures []*fault.Error
	for _, backend := range e.tokens {
		failures = append(failures, fault.All(backend.Close())...)
	}
	return failures
}

// watchSignals has a signal that would end the process log out first.
func (a *App) watchSignals() {
	if runtime.GOOS == "windows" { // no module is loaded there
		return
	}
	a.ending.watch.Do(func() {
		signals := make(chan os.Signal, 2)
		for _, s := range []os.Signal{os.Interrupt, syscall.SIGTERM, syscall.SIGHUP} {
			if !signal.Ignored(s) { // as under nohup
				signal.Notify(signals, s)
			}
		}
		go a.endAtSignal(signals)
	})
}

func (a *App) endAtSignal(signals chan os.Signal) {
	received := <-signals
	if received != syscall.SIGHUP && a.ending.serverStops.Load() {
		received = <-signals
	}
	if restore := a.ending.restoreTerminal.Load(); restore != nil {
		(*restore)()
	}
	signal.Stop(signals) // another signal ends the process at once
	a.closeBeforeExit()

	// The process dies of the signal, so that a shell which runs it in a loop stops too.
	signal.Reset(received)
	self, err := os.FindProcess(os.Getpid())
	if err == nil {
		err = self.Signal(received)
	}
	if err != nil {
		os.Exit(130)
	}
}

// A tokenBackend starts to watch for signals when it is first used, so that a run without
// a token handles none.
type tokenBackend struct {
	*pkcs11.Backend
	app *App
}

func (a *App) newTokenBackend() tokenBackend {
	backend := pkcs11.New(a.askPIN)
	a.ending.mu.Lock()
	defer a.ending.mu.Unlock()
	a.ending.tokens = append(a.ending.tokens, backend)
	return tokenBackend{Backend: backend, app: a}
}

func (b tokenBackend) Create(ctx context.Context, uri, name string, alg key.Algorithm) (string, *key.PublicKey, error) {
	b.app.watchSignals()
	return b.Backend.Create(ctx, uri, name, alg)
}

func (b tokenBackend) Import(ctx context.Context, uri, name string, k *key.PrivateKey) (string, error) {
	b.app.watchSignals()
	return b.Backend.Import(ctx, uri, name, k)
}

func (b tokenBackend) Attach(ctx context.Context, uri string) (string, *key.PublicKey, error) {
	b.app.watchSignals()
	return b.Backend.Attach(ctx, uri)
}

func (b tokenBackend) Open(ctx context.Context, e keystore.Entry) (key.Signer, error) {
	b.app.watchSignals()
	return b.Backend.Open(ctx, e)
}
