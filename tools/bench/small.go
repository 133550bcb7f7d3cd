package main

import (
	"os"
	"slices"
	"time"
)

// small verifies one small file with both programs, beside minisign. Nearly all of that is
// the cost of starting a process.
func small(b *bench) {
	_, pin := b.startCatalog()
	b.write("small.txt", []byte("release 1.0\n"))
	b.run("keyturn", "sign", "small.txt")
	b.run("keyturn", "sign", "--checksums", "SHA256SUMS", "small.txt")
	medians := b.medians(500,
		b.minisign("small.txt"),
		[]string{"keyturn-verify", "small.txt", "--pin", pin},
		[]string{"keyturn-verify", "small.txt", "--pin", pin, "--checksums", "SHA256SUMS"},
		[]string{"keyturn", "verify", "small.txt", "--pin", pin},
	)
	minisign, alone, listed, whole := medians[0], medians[1], medians[2], medians[3]

	megabytes := float64(must(os.Stat(b.program("keyturn-verify"))).Size()) / 1e6
	b.target(ratio(alone, minisign) <= 3 && megabytes < 6,
		"keyturn-verify, one small file: %s = %.2f times minisign (%s); %.2f MB (target: 3 times, 6 MB)",
		ms(alone), ratio(alone, minisign), ms(minisign), megabytes)
	b.info("the same through a checksum list: %s = %.2f times minisign", ms(listed), ratio(listed, minisign))
	b.info("keyturn verify: %s = %.1f times minisign", ms(whole), ratio(whole, minisign))
}

// medians runs the commands in turn, so that a change in the machine's load meets all alike,
// and returns the median time of each.
func (b *bench) medians(rounds int, commands ...[]string) []time.Duration {
	times := make([][]time.Duration, len(commands))
	for range rounds {
		for i, args := range commands {
			times[i] = append(times[i], b.time(1, args...))
		}
	}
	medians := make([]time.Duration, len(commands))
	for i := range times {
		slices.Sort(times[i])
		medians[i] = times[i][rounds/2]
	}
	return medians
}
