package postgres_test

import (
	"bufio"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/testing/testpg"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/postgres"
)

const (
	writerVariable = "KEYTURN_TEST_WRITER_URL"
	oddPayload     = `{"z":1.0,"a":1E2,"nul":"\u0000"}`
)

func testKey() *key.PrivateKey {
	k, err := key.NewPrivateKey(key.Ed25519, make([]byte, 32))
	must(err)
	return k
}

// verify checks a chain that began under testKey.
func verify(t *testing.T, s ledger.Source) (ledger.Result, error) {
	return ledger.Verify(t.Context(), s, []ledger.Key{{Public: testKey().Public()}}, ledger.VerifyOptions{})
}

// appendForever is a writer's process. It prints each receipt, outlasts the
// server's absences, and ends when its parent no longer listens.
func appendForever(url string) error {
	ctx := context.Background()
	store, err := postgres.Open(ctx, url)
	if err != nil {
		return err
	}
	w, err := ledger.NewWriter(store, testKey(), ledger.WriterOptions{})
	if err != nil {
		return err
	}
	event := ledger.Event{Type: "test.tick", Actor: "test", Payload: []byte(oddPayload)}
	for n := 0; ; n++ {
		receipts, err := w.Append(ctx, slices.Repeat([]ledger.Event{event}, 1+n%4)...)
		if err != nil {
			if fault.From(err, fault.Signing, "").Kind != fault.Network {
				return err
			}
			fmt.Println()
			time.Sleep(20 * time.Millisecond)
		}
		for _, r := range receipts {
			fmt.Println(r.Sequence, r.Digest)
		}
	}
}

// A crowd is writers' processes and the receipts that they have printed.
type crowd struct {
	t        *testing.T
	url      string
	mu       sync.Mutex
	receipts []string
}

type writerProcess struct {
	progress chan struct{} // a receipt has arrived
	kill     func()
}

func (c *crowd) start() writerProcess {
	cmd := exec.CommandContext(c.t.Context(), os.Args[0])
	cmd.Env = append(os.Environ(), writerVariable+"="+c.url)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	stdout, err := cmd.StdoutPipe()
	must(err)
	must(cmd.Start())
	progress := make(chan struct{})
	var reading sync.WaitGroup
	reading.Go(func() {
		defer close(progress)
		for lines := bufio.NewScanner(stdout); lines.Scan(); {
			if lines.Text() == "" {
				continue
			}
			c.mu.Lock()
			c.receipts = append(c.receipts, lines.Text())
			c.mu.Unlock()
			select {
			case progress <- struct{}{}:
			default:
			}
		}
	})
	return writerProcess{progress, sync.OnceFunc(func() {
		_ = cmd.Process.Kill()
		reading.Wait()
		_ = cmd.Wait()
		if stderr.Len() > 0 {
			c.t.Errorf("a writer failed: %s", &stderr)
		}
	})}
}

func killAll(writers []writerProcess) {
	for _, w := range writers {
		w.kill()
	}
}

// awaitProgress waits for a new receipt from each writer.
func awaitProgress(t *testing.T, writers []writerProcess) {
	t.Helper()
	for _, w := range writers {
		select {
		case _, alive := <-w.progress:
			if !alive {
				t.Fatal("a writer has ended")
			}
		case <-time.After(time.Minute):
			t.Fatal("a writer makes no progress")
		}
	}
}

func testKilledWriters(t *testing.T, pg *testpg.Server, url string) {
	setDefault(pg, url, "synchronous_commit = off")
	c := &crowd{t: t, url: url + "#a"}
	writers := []writerProcess{c.start(), c.start(), c.start()}
	defer killAll(writers)
	random := rand.New(rand.NewPCG(1, 1))
	for round := range 15 {
		awaitProgress(t, writers)
		time.Sleep(time.Duration(random.IntN(20_000)) * time.Microsecond)
		if round%5 == 2 {
			pg.Stop()
			pg.Start()
			continue
		}
		i := random.IntN(len(writers))
		writers[i].kill()
		writers[i] = c.start()
	}
	awaitProgress(t, writers)
	killAll(writers)
	c.wantReceiptsIn(open(t, url, "a"))
}

// wantReceiptsIn checks that the chain verifies, and holds every entry that was acknowledged.
func (c *crowd) wantReceiptsIn(s ledger.Source) {
	t := c.t
	if _, err := verify(t, s); err != nil {
		t.Fatal(err)
	}
	stored := map[string]bool{}
	err := s.Scan(t.Context(), func(r ledger.Record) error {
		e, err := ledger.ParseEntry(r.JSON)
		if err != nil {
			return err
		}
		digest, err := e.Digest()
		stored[fmt.Sprint(e.Sequence, " ", digest)] = true
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, r := range c.receipts {
		if !stored[r] {
			t.Fatalf("entry %s was acknowledged, and is missing", r)
		}
	}
	t.Logf("%d entries acknowledged, %d stored", len(c.receipts), len(stored))
}
