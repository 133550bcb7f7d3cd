package main

import (
	"crypto/ed25519"
	"fmt"
	"slices"
	"time"
)

// yardstick returns B, in verifications a second: the best of five short loops.
func yardstick() float64 {
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	public := ed25519.PublicKey(private[ed25519.SeedSize:])
	message := make([]byte, 32)
	signature := ed25519.Sign(private, message)
	const n = 2000
	took := fastest(5, func() {
		for range n {
			if !ed25519.Verify(public, message, signature) {
				panic("the yardstick's signature does not verify")
			}
		}
	})
	return perSecond(n, took)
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

// scaled returns a size, multiplied by the flag -scale.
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

func perSecond(n int, took time.Duration) float64 { return float64(n) / took.Seconds() }

func ratio(a, b time.Duration) float64 { return a.Seconds() / b.Seconds() }

func ms(d time.Duration) string { return fmt.Sprintf("%.1f ms", d.Seconds()*1000) }

// longRuns returns how often to time a job of some seconds. At a larger scale, once is enough.
func (b *bench) longRuns() int {
	if b.scale > 1 {
		return 1
	}
	return 3
}
