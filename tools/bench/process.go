package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

const passphrase = "only for the benchmark"

// path returns the path of a file in the suite's folder.
func (b *bench) path(elem ...string) string { return filepath.Join(b.dir, filepath.Join(elem...)) }

func (b *bench) home() string { return b.path(".home") }

// newKey puts a key into the suite's home. It is cheap to unlock, so that scrypt
// does not drown what is being measured.
func (b *bench) newKey(name string, alg key.Algorithm) key.Signer {
	store := keystore.Open(b.home(), keystore.Options{
		ScryptWorkFactor: 1,
		Passphrase:       func(context.Context, string, bool) ([]byte, error) { return []byte(passphrase), nil },
	})
	ctx := context.Background()
	entry := must(store.New(ctx, name, alg, ""))
	return must(store.Signer(ctx, entry))
}

// program returns the path of one of our programs.
func (b *bench) program(name string) string { return filepath.Join(b.bin, name) }

// command prepares a program to run in the suite's folder. Ours are the ones that were built.
func (b *bench) command(args ...string) *exec.Cmd {
	if args[0] == "keyturn" || args[0] == "keyturn-verify" {
		args = append([]string{b.program(args[0])}, args[1:]...)
	}
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir = b.dir
	cmd.Env = append(os.Environ(), "KEYTURN_HOME="+b.home(), "KEYTURN_PASSPHRASE="+passphrase)
	return cmd
}

// finish runs a command that must succeed, and returns the CPU time that it took.
func finish(cmd *exec.Cmd) time.Duration {
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	if err := cmd.Run(); err != nil {
		panic(fmt.Sprintf("%v: %v\n%.2000s", cmd.Args, err, &stderr))
	}
	return cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
}

// run runs a program, or keyturn, in the suite's folder.
func (b *bench) run(args ...string) (cpu time.Duration) { return finish(b.command(args...)) }

// time returns the fastest of several runs of a whole process.
func (b *bench) time(runs int, args ...string) time.Duration {
	return fastest(runs, func() { b.run(args...) })
}

// peakMiB returns a process's peak memory. It asks GNU time, because a child
// started from here would be charged with this process's own peak.
func (b *bench) peakMiB(args ...string) float64 {
	report := b.path(".peak")
	b.run(append([]string{"time", "-f", "%M", "-o", report}, b.command(args...).Args...)...)
	kib := strings.TrimSpace(string(must(os.ReadFile(report))))
	return must(strconv.ParseFloat(kib, 64)) / 1024
}

func (b *bench) write(name string, data []byte) {
	check(os.MkdirAll(filepath.Dir(b.path(name)), 0o700))
	check(os.WriteFile(b.path(name), data, 0o600))
}

// exportKey writes the public half of a key of the suite's to a file, as a trust store.
func (b *bench) exportKey(name, file string) {
	b.write(file, must(b.command("keyturn", "keys", "export", name).Output()))
}
