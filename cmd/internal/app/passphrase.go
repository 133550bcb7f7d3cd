package app

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"sync"

	"golang.org/x/term"

	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/secret"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// passphrases returns the keystore's source of passphrases: the file, the
// environment or the terminal. A file is read once, since it may be a pipe.
func (a *App) passphrases() func(context.Context, string, bool) ([]byte, error) {
	fromFile := sync.OnceValues(func() ([]byte, error) { return readSecret(a.PassphraseFile) })
	var prompting sync.Mutex
	return func(_ context.Context, name string, create bool) ([]byte, error) {
		if a.PassphraseFile != "" {
			passphrase, err := fromFile()
			return bytes.Clone(passphrase), err
		}
		if passphrase := os.Getenv("KEYTURN_PASSPHRASE"); passphrase != "" {
			return []byte(passphrase), nil
		}
		prompting.Lock()
		defer prompting.Unlock()
		if create {
			name = "the new key " + name
		} else {
			name = "key " + name
		}
		return a.AskSecret("Passphrase for "+name, create, "give --passphrase-file FILE, set KEYTURN_PASSPHRASE")
	}
}

// readSecret returns a file that has one line of text. The keystore drops what is
// around that line, and may need it to open a key that was locked with it.
func readSecret(path string) ([]byte, error) {
	data, encoding, err := text.ReadFile(path, 64<<10)
	if err != nil {
		return nil, fault.From(err, fault.Usage, "bad-passphrase-file").WithKind(fault.Usage)
	}
	lines := secret.Lines(string(data))
	if len(lines) != 1 {
		return nil, fault.New(fault.Usage, "bad-passphrase-file", "it has %s of text", Count(len(lines), "line")).
			At(path, 0).WithHint("put the passphrase, and nothing else, on one line")
	}
	if mark := encoding.Encode(nil); string(mark) == "\ufeff" {
		return append(mark, data...), nil
	}
	return data, nil
}

// AskSecret asks on the terminal, twice if the secret is being chosen. For the error
// when there is no terminal, otherwise names the other ways to give it.
func (a *App) AskSecret(what string, create bool, otherwise string) ([]byte, error) {
	tty, prompts, closeTTY := openTerminal()
	defer closeTTY()
	if !core.IsTerminal(tty) {
		return nil, fault.New(fault.Usage, "no-passphrase", "there is no terminal on which to ask: %s", what).
			WithHint("%s, or run on a terminal", otherwise)
	}
	_ = a.Stdout.Flush() // Finish reports a failure
	first, err := a.readHidden(tty, prompts, what+": ")
	if err != nil || !create {
		return first, err
	}
	again, err := a.readHidden(tty, prompts, "Once more: ")
	if err != nil {
		return nil, err
	}
	if secret.Normal(string(first)) != secret.Normal(string(again)) {
		return nil, fault.New(fault.Usage, "passphrase-mismatch", "the two passphrases differ").
			WithHint("run the command again")
	}
	return first, nil
}

// openTerminal returns where to read a secret and where to ask for it. If standard input
// carries data and a person seems to be there, that is the terminal's own device.
func openTerminal() (tty, prompts *os.File, closeTTY func()) {
	personIsThere := core.IsTerminal(os.Stderr) || CalledByGit(os.Args[1:])
	if core.IsTerminal(os.Stdin) || !personIsThere {
		return os.Stdin, os.Stderr, func() {}
	}
	name := "/dev/tty"
	if runtime.GOOS == "windows" {
		name = "CONIN$"
	}
	device, err := os.OpenFile(name, os.O_RDWR, 0)
	if err != nil {
		return os.Stdin, os.Stderr, func() {}
	}
	closeDevice := func() { _ = device.Close() }
	if runtime.GOOS == "windows" { // its input device shows nothing
		return device, os.Stderr, closeDevice
	}
	return device, device, closeDevice
}

// readHidden reads a line without echo, and turns the echo back on if the user
// interrupts.
func (a *App) readHidden(tty, prompts *os.File, prompt string) ([]byte, error) {
	fd := int(tty.Fd())
	state, err := term.GetState(fd)
	if err != nil {
		return nil, fault.From(err, fault.Usage, "no-passphrase")
	}
	restore := func() { _ = term.Restore(fd, state) } // the process ends either way
	a.ending.restoreTerminal.Store(&restore)
	defer a.ending.restoreTerminal.Store(nil)
	interrupt := make(chan os.Signal, 1)
	signal.Notify(interrupt, os.Interrupt)
	defer close(interrupt)
	defer signal.Stop(interrupt)
	go func() {
		if _, ok := <-interrupt; ok {
			restore()
			fmt.Fprintln(prompts)
			a.closeBeforeExit()
			os.Exit(130)
		}
	}()
	fmt.Fprint(prompts, text.Printable(prompt))
	defer fmt.Fprintln(prompts)
	line, err := term.ReadPassword(fd)
	if err != nil {
		return nil, fault.New(fault.Usage, "no-passphrase", "cannot read the passphrase: %w", err)
	}
	return line, nil
}

// OtherPassphrase returns the source of a passphrase that is not the keystore's: the file at
// path, or else the terminal. flag is the one that gives the path.
func (a *App) OtherPassphrase(path, flag, prompt string) func(context.Context, string, bool) ([]byte, error) {
	fromFile := sync.OnceValues(func() ([]byte, error) { return readSecret(path) })
	return func(_ context.Context, _ string, create bool) ([]byte, error) {
		if path == "" {
			return a.AskSecret(prompt, create, "give --"+flag+" FILE")
		}
		passphrase, err := fromFile()
		return bytes.Clone(passphrase), err
	}
}

// PassphraseIsGiven reports whether the keystore's passphrase needs no prompt.
func (a *App) PassphraseIsGiven() bool {
	return a.PassphraseFile != "" || os.Getenv("KEYTURN_PASSPHRASE") != ""
}
