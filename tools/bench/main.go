// Bench measures keyturn against its speed targets. It builds the command, makes
// its own data, and prints each figure as a ratio to a yardstick taken in the
// same run.
//
// Usage:
//
//	go run ./tools/bench [-scale N] [-keep DIR] [SUITE...]
//
// It needs minisign, openssl and GNU time on PATH.
package main

import (
	"crypto/ed25519"
	"flag"
	"fmt"
	"log"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"time"
)

// A suite makes its data in b.dir and reports its rows. Each file of suites adds
// its own to this map.
var suites = map[string]func(b *bench){}

// A bench is one run of one suite.
type bench struct {
	dir     string // the suite's own, and the working folder of its commands
	keyturn string
	scale   float64
	missed  int
}

func main() {
	log.SetFlags(0)
	scale := flag.Float64("scale", 1, "multiply the size of the data by `N`")
	keep := flag.String("keep", "", "leave the data in the new folder `DIR`, for profiling")
	flag.Parse()
	names := flag.Args()
	if len(names) == 0 {
		names = slices.Sorted(maps.Keys(suites))
	}
	for _, name := range names {
		if suites[name] == nil {
			log.Fatalf("no suite %q; there are %v", name, slices.Sorted(maps.Keys(suites)))
		}
	}
	if missed := run(names, *scale, *keep); missed > 0 {
		log.Fatalf("%d targets missed", missed)
	}
}

func run(names []string, scale float64, keep string) (missed int) {
	var root string
	if keep == "" {
		root = must(os.MkdirTemp("", "keyturn-bench-"))
		defer os.RemoveAll(root)
	} else {
		root = must(filepath.Abs(keep))
		check(os.Mkdir(root, 0o700))
	}
	keyturn := filepath.Join(root, "keyturn")
	build := exec.Command("go", "build", "-o", keyturn, "github.com/keyturn/keyturn/cmd/keyturn")
	build.Env, build.Stderr = append(os.Environ(), "CGO_ENABLED=0"), os.Stderr
	check(build.Run())

	fmt.Printf("%s %s/%s, %d cores. B is crypto/ed25519.Verify on one core, measured beside each row that uses it.\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0))
	for _, name := range names {
		b := &bench{dir: filepath.Join(root, name), keyturn: keyturn, scale: scale}
		check(os.Mkdir(b.dir, 0o700))
		fmt.Printf("\n%s\n", name)
		suites[name](b)
		if missed += b.missed; keep == "" {
			check(os.RemoveAll(b.dir))
		}
	}
	return missed
}

// yardstick returns B, in verifications a second: the best of five short loops.
func yardstick() float64 {
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	public, message := ed25519.PublicKey(private[ed25519.SeedSize:]), make([]byte, 32)
	signature := ed25519.Sign(private, message)
	const n = 2000
	return n / fastest(5, func() {
		for range n {
			if !ed25519.Verify(public, message, signature) {
				panic("the yardstick's signature does not verify")
			}
		}
	}).Seconds()
}

// fastest returns the shortest of several runs, which is the least disturbed.
func fastest(runs int, work func()) time.Duration {
	times := make([]time.Duration, runs)
	for i := range times {
		start := time.Now()
		work()
		times[i] = time.Since(start)
	}
	return slices.Min(times)
}

func (b *bench) scaled(n int) int { return max(1, int(float64(n)*b.scale)) }

// info prints a figure that has no target.
func (b *bench) info(format string, args ...any) { fmt.Printf("        "+format+"\n", args...) }

// target prints a figure and whether it meets its target.
func (b *bench) target(met bool, format string, args ...any) {
	verdict := "met   "
	if !met {
		verdict = "MISSED"
		b.missed++
	}
	fmt.Printf("%s  %s\n", verdict, fmt.Sprintf(format, args...))
}

// check and must end the run: a benchmark of something that failed means nothing.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
