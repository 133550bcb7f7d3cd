package selection

import (
	"runtime"
	"runtime/debug"

	"github.com/keyturn/keyturn/cmd/internal/hugepages"
)

const (
	manyTargets = 1000

	// The heap grows to about heapAtLeast, and heapPerTarget more for each target.
	heapAtLeast   = 16 << 20
	heapPerTarget = 4 << 10
	maxReserved   = 256 << 20
)

// prepareHeap suits the heap to a run over many targets. Each leaves garbage and little stays,
// so collections can be rare. Touching the heap for the first time then costs more than they do.
func prepareHeap(targets int) {
	if targets <= manyTargets {
		return
	}
	if hugepages.OnRequest() && hugepages.MayReserve() {
		reserveHugePages(min(heapAtLeast+targets*heapPerTarget, maxReserved))
	}
	debug.SetGCPercent(300)
}

// reserveHugePages leaves the heap with free memory that will get huge pages when it is touched.
// It turns the collector off, which would otherwise reuse one piece again and again.
func reserveHugePages(size int) {
	// Go clears the whole of a buffer if any of its memory was used before, so one large
	// buffer could be touched before the advice is given.
	const piece = 2 << 20

	debug.SetGCPercent(-1)
	for range size / piece {
		hugepages.AskFor(make([]byte, piece))
	}
	runtime.GC()
}
