// Bench measures keyturn against its speed targets. It builds the command, makes
// its own data, and prints each figure as a ratio to a yardstick taken in the
// same run.
//
// Usage:
//
//	go run ./tools/bench [-scale N] [-keep DIR] [SUITE...]
//
// It needs minisign, openssl, redis-server and GNU time on PATH.
package main

import (
	"flag"
	"fmt"
	"log"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
)

// A suite makes its data in b.dir and reports its rows.
var suites = map[string]func(b *bench){
	"artifact":   artifacts,
	"atoms":      atoms,
	"backends":   backends,
	"files":      files,
	"history":    history,
	"identity":   successions,
	"ledger":     ledgers,
	"longledger": longLedger,
	"requests":   requests,
	"seals":      seals,
	"small":      small,
}

// A bench is one run of one suite.
type bench struct {
	dir    string // the suite's own, and the working folder of its commands
	bin    string // the folder of the two programs
	scale  float64
	missed int // how many targets were missed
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

// run builds the command and runs the named suites. It returns how many targets were missed.
func run(names []string, scale float64, keep string) (missed int) {
	var root string
	if keep == "" {
		root = must(os.MkdirTemp("", "keyturn-bench-"))
		defer os.RemoveAll(root)
	} else {
		root = must(filepath.Abs(keep))
		check(os.Mkdir(root, 0o700))
	}
	const commands = "github.com/keyturn/keyturn/cmd/"
	bin := filepath.Join(root, "bin")
	build := exec.Command("go", "build", "-ldflags", "-s -w", "-o", bin+"/", // as in a release
		commands+"keyturn", commands+"keyturn-verify")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	build.Stderr = os.Stderr
	check(build.Run())

	fmt.Printf("%s %s/%s, %d cores. B is crypto/ed25519.Verify on one core, measured beside each row that uses it.\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0))
	for _, name := range names {
		b := &bench{dir: filepath.Join(root, name), bin: bin, scale: scale}
		check(os.Mkdir(b.dir, 0o700))
		fmt.Printf("\n%s\n", name)
		suites[name](b)
		missed += b.missed
		if keep == "" {
			check(os.RemoveAll(b.dir))
		}
	}
	return missed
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
