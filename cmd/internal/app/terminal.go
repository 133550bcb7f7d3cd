package app

import (
	"bufio"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// Interactive reports whether a person is there to answer a question.
func Interactive() bool { return core.IsTerminal(os.Stdin) && core.IsTerminal(os.Stderr) }

// Confirm asks a question whose default answer is no.
func (a *App) Confirm(question string) bool {
	_ = a.Stdout.Flush() // Finish reports a failure
	fmt.Fprint(os.Stderr, text.Printable(question), " [y/N] ")
	line, _ := bufio.NewReader(os.Stdin).ReadString('\n') // no answer is a no
	answer := strings.ToLower(strings.TrimSpace(line))
	return answer == "y" || answer == "yes"
}

// Progress shows a bar for n jobs on a terminal. Call the result after each.
func (a *App) Progress(verb string, n int) (tick func()) {
	if n < 2 || a.Quiet || !core.IsTerminal(os.Stderr) {
		return func() {}
	}
	_ = a.Stdout.Flush() // Finish reports a failure
	bar := progressbar.NewOptions(n,
		progressbar.OptionSetWriter(os.Stderr),
		progressbar.OptionSetDescription(verb),
		progressbar.OptionShowCount(),
		progressbar.OptionThrottle(80*time.Millisecond),
		progressbar.OptionClearOnFinish(),
	)
	return func() { _ = bar.Add(1) } // a bar that cannot be drawn stops nothing
}

// CalledByGit recognises the arguments that git gives its gpg.x509.program.
func CalledByGit(args []string) bool {
	return len(args) > 0 && strings.HasPrefix(args[0], "--status-fd=")
}
