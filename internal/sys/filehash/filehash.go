// Package filehash computes the SHA-256 of files of any size in bounded memory.
package filehash

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"sync"
)

// A Sum is a SHA-256 digest.
type Sum [sha256.Size]byte

// String returns 64 lower-case hex digits.
func (s Sum) String() string { return hex.EncodeToString(s[:]) }

// These are small enough for all the chunks in flight to fit in a core's own cache.
const (
	chunkSize = 256 << 10
	readAhead = 4
)

var chunks = sync.Pool{New: func() any { return new([chunkSize]byte) }}

// Of hashes all of r. Past the first chunk, reading and hashing overlap on two
// cores, so that a large file costs no more than the hash itself.
func Of(r io.Reader) (Sum, error) {
	first := chunks.Get().(*[chunkSize]byte)
	defer chunks.Put(first)
	n, err := fill(r, first[:])
	if err != nil || n < chunkSize {
		return sha256.Sum256(first[:n]), err
	}
	return hashOverlapped(first[:], r)
}

// hashOverlapped hashes a whole first chunk and then the rest of r, which another
// goroutine reads ahead. The chunks go round between the two.
func hashOverlapped(first []byte, r io.Reader) (Sum, error) {
	full := make(chan []byte, readAhead)
	free := make(chan []byte, readAhead)
	full <- first
	for range readAhead - 1 {
		chunk := chunks.Get().(*[chunkSize]byte)
		defer chunks.Put(chunk)
		free <- chunk[:]
	}
	var readErr error // safe to read once full is closed
	go func() {
		defer close(full)
		for {
			chunk := <-free
			n, err := fill(r, chunk)
			full <- chunk[:n]
			if err != nil || n < chunkSize {
				readErr = err
				return
			}
		}
	}()
	h := sha256.New()
	for chunk := range full {
		h.Write(chunk)
		free <- chunk
	}
	return Sum(h.Sum(nil)), readErr
}

// fill reads until buf is full or r ends. The end of r is no error.
func fill(r io.Reader, buf []byte) (int, error) {
	filled := 0
	for filled < len(buf) {
		n, err := r.Read(buf[filled:])
		filled += n
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return filled, err
		}
	}
	return filled, nil
}
