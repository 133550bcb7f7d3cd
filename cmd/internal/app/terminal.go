package app

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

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
		return nil, fault.New(fault.Usage, "bad-passphrase-file", "it has %s of text", Count(len(lines), "line")).At(path, 0).
			WithHint("put the passphrase, and nothing else, on one line")
	}
	if mark := encoding.Encode(nil); string(mark) == "\ufeff" {
		return append(mark, data...), nil
	}
	return data, nil
}

// AskSecret asks on the terminal, twice if the secret is being chosen. otherwise
// names the other ways to give it.
func (a *App) AskSecret(what string, create bool, otherwise string) ([]byte, error) {
	tty, prompts := os.Stdin, os.Stderr
	if !IsTerminal(tty) && (IsTerminal(os.Stderr) || CalledByGit(os.Args[1:])) {
		device := "/dev/tty"
		if runtime.GOOS == "windows" {
			device = "CONIN$"
		}
		if f, err := os.OpenFile(device, os.O_RDWR, 0); err == nil {
			defer f.Close()
			if tty = f; runtime.GOOS != "windows" {
				prompts = f
			}
		}
	}
	if !IsTerminal(tty) {
		return nil, fault.New(fault.Usage, "no-passphrase", "there is no terminal on which to ask: %s", what).
			WithHint("%s, or run on a terminal", otherwise)
	}
	_ = a.Stdout.Flush() // finish reports a failure
	first, err := readHidden(tty, prompts, what+": ")
	if err != nil || !create {
		return first, err
	}
	again, err := readHidden(tty, prompts, "Once more: ")
	if err == nil && secret.Normal(string(first)) != secret.Normal(string(again)) {
		return nil, fault.New(fault.Usage, "passphrase-mismatch", "the two passphrases differ").WithHint("run the command again")
	}
	return first, err
}

// readHidden reads a line without echo, and turns the echo back on if the user
// interrupts.
func readHidden(tty, prompts *os.File, prompt string) ([]byte, error) {
	fd := int(tty.Fd())
	state, err := term.GetState(fd)
	if err != nil {
		return nil, fault.From(err, fault.Usage, "no-passphrase")
	}
	interrupt := make(chan os.Signal, 1)
	signal.Notify(interrupt, os.Interrupt)
	defer close(interrupt)
	defer signal.Stop(interrupt)
	go func() {
		if _, ok := <-interrupt; ok {
			_ = term.Restore(fd, state) // the process ends either way
			fmt.Fprintln(prompts)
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

// Interactive reports whether a person is there to answer a question.
func Interactive() bool { return IsTerminal(os.Stdin) && IsTerminal(os.Stderr) }

// Confirm asks a question whose default answer is no.
func (a *App) Confirm(question string) bool {
	_ = a.Stdout.Flush() // finish reports a failure
	fmt.Fprint(os.Stderr, text.Printable(question), " [y/N] ")
	line, _ := bufio.NewReader(os.Stdin).ReadString('\n') // no answer is a no
	answer := strings.ToLower(strings.TrimSpace(line))
	return answer == "y" || answer == "yes"
}

// Progress shows a bar for n jobs on a terminal. Call the result after each.
func (a *App) Progress(verb string, n int) (tick func()) {
	if n < 2 || a.Quiet || !IsTerminal(os.Stderr) {
		return func() {}
	}
	_ = a.Stdout.Flush() // finish reports a failure
	bar := progressbar.NewOptions(n, progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetDescription(verb),
		progressbar.OptionShowCount(), progressbar.OptionThrottle(80*time.Millisecond), progressbar.OptionClearOnFinish())
	return func() { _ = bar.Add(1) } // a bar that cannot be drawn stops nothing
}

// CalledByGit recognises the arguments that git gives its gpg.x509.program.
func CalledByGit(args []string) bool {
	return len(args) > 0 && strings.HasPrefix(args[0], "--status-fd=")
}
