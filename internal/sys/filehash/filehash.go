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

// A chunk fits in a core's own cache together with the next ones.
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

	full, free := make(chan []byte, readAhead), make(chan []byte, readAhead)
	full <- first[:]
	for range readAhead - 1 {
		chunk := chunks.Get().(*[chunkSize]byte)
		defer chunks.Put(chunk)
		free <- chunk[:]
	}
	go func() {
		defer close(full)
		for n == chunkSize && err == nil {
			chunk := <-free
			n, err = fill(r, chunk)
			full <- chunk[:n]
		}
	}()
	h := sha256.New()
	for chunk := range full {
		h.Write(chunk)
		free <- chunk
	}
	return Sum(h.Sum(nil)), err
}

// fill reads until buf is full or r ends.
func fill(r io.Reader, buf []byte) (n int, err error) {
	for n < len(buf) && err == nil {
		var m int
		m, err = r.Read(buf[n:])
		n += m
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return n, err
}
