package ledger_test

import (
	"bufio"
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/internal/ledgertest"
)

const (
	fileChildPath    = "KEYTURN_TEST_LEDGER"
	fileChildAppends = "KEYTURN_TEST_APPENDS"
)

// fileChildCommand runs one test of this binary on the ledger at path.
func fileChildCommand(t *testing.T, test, path string, env ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+test+"$")
	cmd.Env = append(append(os.Environ(), fileChildPath+"="+path), env...)
	return cmd
}

// fileChild makes a child process append and print its receipts, and reports
// whether this is one.
func fileChild(t *testing.T) bool {
	appends, err := strconv.Atoi(os.Getenv(fileChildAppends))
	if err != nil {
		return false
	}
	w := ledgertest.Writer(t, ledger.OpenFile(os.Getenv(fileChildPath)), ledgertest.Key(t, key.Ed25519, "a"))
	for i := range appends {
		events := ledgertest.Events(1 + i%5)
		// A large entry takes several writes, between which a kill can fall.
		if i%4 == 1 {
			events[0].Payload = fmt.Appendf(nil, `{"padding":"%s"}`, strings.Repeat("x", 300<<10))
		}
		receipts, err := w.Append(t.Context(), events...)
		if err != nil {
			t.Fatal(err)
		}
		line, err := json.Marshal(receipts)
		if err != nil {
			t.Fatal(err)
		}
		fmt.Printf("%s\n", line)
	}
	return true
}

// runChild returns what was acknowledged to a child process, which is killed soon
// after its first append if a delay is given.
func (c *fileCase) runChild(appends int, kill time.Duration) (acknowledged []ledger.Receipt) {
	cmd := fileChildCommand(c.t, c.t.Name(), c.path, fileChildAppends+"="+strconv.Itoa(appends))
	out, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		c.t.Error(err)
		return nil
	}
	var other bytes.Buffer
	for lines := bufio.NewScanner(out); lines.Scan(); {
		var receipts []ledger.Receipt
		if json.Unmarshal(lines.Bytes(), &receipts) != nil {
			fmt.Fprintln(&other, lines.Text())
			continue
		}
		if acknowledged == nil && kill > 0 {
			time.AfterFunc(kill, func() { _ = cmd.Process.Kill() })
		}
		acknowledged = append(acknowledged, receipts...)
	}
	if err := cmd.Wait(); kill == 0 && err != nil || acknowledged == nil || strings.Contains(other.String(), "FAIL") {
		c.t.Errorf("the child ended with %v: %s", err, &other)
	}
	return acknowledged
}

// runChildren runs lanes of child processes side by side.
func (c *fileCase) runChildren(lanes int, lane func(i int) []ledger.Receipt) (acknowledged []ledger.Receipt) {
	var mu sync.Mutex
	var wg sync.WaitGroup
	for i := range lanes {
		wg.Go(func() {
			receipts := lane(i)
			mu.Lock()
			defer mu.Unlock()
			acknowledged = append(acknowledged, receipts...)
		})
	}
	wg.Wait()
	return acknowledged
}

func TestFileWritersInSeveralProcesses(t *testing.T) {
	if fileChild(t) {
		return
	}
	c := newFileCase(t, key.Ed25519, 0)
	acknowledged := c.runChildren(4, func(int) []ledger.Receipt { return c.runChild(20, 0) })
	if got := len(ledgertest.Intact(t, c, acknowledged, c.a)); got != 4*60 || got != len(acknowledged) {
		t.Errorf("the chain has %d entries, and %d were acknowledged", got, len(acknowledged))
	}
}

func TestFileWritersKilledAtRandom(t *testing.T) {
	if fileChild(t) {
		return
	}
	c := newFileCase(t, key.Ed25519, 0)
	acknowledged := c.runChildren(3, func(lane int) (receipts []ledger.Receipt) {
		random := rand.New(rand.NewPCG(1, uint64(lane)))
		for range 12 {
			receipts = append(receipts, c.runChild(200, time.Duration(1+random.IntN(15000))*time.Microsecond)...)
		}
		return receipts
	})
	acknowledged = append(acknowledged, ledgertest.Append(t, c.writer(c.a), 1)...)
	entries := ledgertest.Intact(t, c, acknowledged, c.a)
	t.Logf("%d entries, %d acknowledged, %d torn lines", len(entries), len(acknowledged), len(c.folder())-1)
}
