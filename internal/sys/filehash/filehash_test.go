package filehash

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/iotest"
)

func TestOf(t *testing.T) {
	data := make([]byte, 9*chunkSize+1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	broken := errors.New("broken disk")
	for _, size := range []int{0, 1, chunkSize - 1, chunkSize, chunkSize + 1, 2 * chunkSize, len(data)} {
		if sum, err := Of(iotest.DataErrReader(bytes.NewReader(data[:size]))); err != nil || sum != sha256.Sum256(data[:size]) {
			t.Errorf("%d bytes: %v, %v", size, sum, err)
		}
		if _, err := Of(io.MultiReader(bytes.NewReader(data[:size]), iotest.ErrReader(broken))); !errors.Is(err, broken) {
			t.Errorf("a read error after %d bytes gave %v", size, err)
		}
	}
}

func TestConverted(t *testing.T) {
	for _, pad := range []int{0, chunkSize - 2, chunkSize - 1, chunkSize} {
		head := strings.Repeat("x", pad)
		sums, ok := Converted(strings.NewReader(head + "\r\na\rb\nc\r"))
		if !ok || sums[0] != sha256.Sum256([]byte(head+"\na\rb\nc\r")) || sums[1] != sha256.Sum256([]byte(head+"\r\na\rb\r\nc\r")) {
			t.Errorf("wrong with a line end at %d", pad)
		}
	}
	if _, ok := Converted(strings.NewReader("\x00\r\n")); ok {
		t.Error("binary content was taken for text")
	}
}
