package main

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/key"
)

const artifactRecord = `
    {
      "entity_id": "Q%d",
      "labels": {"en": "Tide station %[1]d", "de": "Pegel Nr. %[1]d, Süd", "ja": "\u6f6e\u4f4d"},
      "position": [%d.125, -3.50],
      "active": true,
      "depth_m": %[2]d
    }`

// An artifactShape fills one array or object with items until it has its size.
type artifactShape struct {
	name  string
	open  string
	close string
	item  func(dst []byte, i int) []byte
}

func artifactShapes() []artifactShape {
	nested := strings.Repeat(`{"b":`, 900) + `"` + strings.Repeat("x", 10_000) + `"` + strings.Repeat(`,"a":0}`, 900)
	return []artifactShape{
		arrayOf("indented records", func(dst []byte, i int) []byte {
			return fmt.Appendf(dst, artifactRecord, i, i%90)
		}),
		objectOf("one object of unsorted members", func(dst []byte, i int) []byte {
			const scatter = 2654435761 // odd, so that no name comes twice
			return fmt.Appendf(dst, `"%x":0`, uint32(i)*scatter)
		}),
		arrayOf("tiny unsorted objects", func(dst []byte, _ int) []byte {
			return append(dst, `{"b":0,"a":0}`...)
		}),
		arrayOf("unsorted objects 900 deep", func(dst []byte, _ int) []byte {
			return append(dst, nested...)
		}),
		arrayOf("17-digit fractions", func(dst []byte, i int) []byte {
			return fmt.Appendf(dst, "%.17g", 1/float64(i+3))
		}),
	}
}

func arrayOf(name string, item func(dst []byte, i int) []byte) artifactShape {
	return artifactShape{name: name, open: "[", close: "]", item: item}
}

func objectOf(name string, item func(dst []byte, i int) []byte) artifactShape {
	return artifactShape{name: name, open: "{", close: "}", item: item}
}

func (s artifactShape) generate(size int) []byte {
	data := append(make([]byte, 0, size+1<<16), `{"artifact_type": "exchange", "exchange": `+s.open...)
	for i := 0; len(data) < size; i++ {
		data = append(s.item(data, i), ',')
	}
	return append(data[:len(data)-1], s.close+"}\n"...)
}

const usualArtifactSize = 100_000_000

// artifacts verifies a large artifact of each shape, and then a pack.
func artifacts(b *bench) {
	b.newKey("release", key.Ed25519)
	b.exportKey("release", "trust.jwks")
	verify := []string{"keyturn", "artifact", "verify", "artifact.json", "--trust", "trust.jwks"}
	signAndTime := func(data []byte) (took time.Duration, peakMiB float64) {
		b.write("artifact.json", data)
		b.run("keyturn", "artifact", "sign", "artifact.json", "--key", "release")
		took = fastest(b.longRuns(), func() { peakMiB = b.peakMiB(verify...) })
		return took, peakMiB
	}
	size := b.scaled(usualArtifactSize)
	for _, shape := range artifactShapes() {
		quarter, _ := signAndTime(shape.generate(size / 4))
		took, peakMiB := signAndTime(shape.generate(size))
		memory := peakMiB * (1 << 20) / float64(size)

		// The yardstick would take many minutes on a larger artifact, so its time is scaled up
		// from that of the usual size. It is no better than linear, so that can only favour it.
		sample := min(size, usualArtifactSize)
		bare := time.Duration(float64(bareDigest(shape.generate(sample))) * float64(size) / float64(sample))
		b.target(took <= 2*bare && memory < 5,
			"verify %d MB, %s: %s = %.2f times Canonicalize and SHA-256 (%s; target 2), "+
				"memory %.1f times its size (target 5), time %.1f times a quarter's (linear: 4)",
			size/1_000_000, shape.name, ms(took), ratio(took, bare), ms(bare), memory, ratio(took, quarter))
	}
	b.verifyPack()
}

// bareDigest times the least that hashing an artifact with jsontext takes.
func bareDigest(data []byte) time.Duration {
	var times []time.Duration
	for start := time.Now(); len(times) < 3 && time.Since(start) < 5*time.Second; {
		value := jsontext.Value(bytes.Clone(data))
		times = append(times, fastest(1, func() {
			check(value.Canonicalize())
			sha256.Sum256(value)
		}))
	}
	return slices.Min(times)
}

func (b *bench) verifyPack() {
	const files = 64
	content := make([]byte, b.scaled(8<<20))
	var list []string
	for i := range files {
		must(rand.Read(content))
		b.write(fmt.Sprintf("pack/%d.bin", i), content)
		const entry = `{"path": "%d.bin", "role": "other", "sha256": "%x", "size_bytes": %d}`
		list = append(list, fmt.Sprintf(entry, i, sha256.Sum256(content), len(content)))
	}
	manifest := fmt.Appendf(nil, `{"manifest_version": "3.0.0", "files": [%s]}`, strings.Join(list, ","))
	b.write("pack/pack_manifest.json", manifest)
	b.run("keyturn", "artifact", "sign", "pack/pack_manifest.json", "--key", "release")

	took := b.time(5, "keyturn", "artifact", "verify", "pack/pack_manifest.json", "--trust", "trust.jwks")
	oneCore := fastest(3, func() {
		for range files {
			sha256.Sum256(content)
		}
	})
	cores := runtime.GOMAXPROCS(0)
	b.target(took < oneCore || cores == 1,
		"verify a pack of %d files, %d MiB, on %d cores: "+
			"%s = %.2f times SHA-256 in memory on one core (%s; target under 1)",
		files, files*len(content)>>20, cores, ms(took), ratio(took, oneCore), ms(oneCore))
}
