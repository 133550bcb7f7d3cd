package text

import (
	"bufio"
	"errors"
	"io"
	"unicode/utf8"
)

const chunkSize = 64 << 10

// NewReader decodes r as [Decode] does, in constant memory. It delivers all the
// text before an invalid character and then fails. Errors of r pass unchanged.
func NewReader(r io.Reader) io.Reader {
	return &reader{src: bufio.NewReaderSize(r, chunkSize)}
}

type reader struct {
	src     *bufio.Reader
	enc     Encoding
	started bool
	ready   []byte // decoded and not yet delivered; may point into src's buffer
	scratch []byte
	partial int   // bytes of an incomplete character waiting in src
	lines   int   // how many line ends have been decoded
	srcErr  error // what ended src
	err     error // what follows ready
}

func (r *reader) Read(p []byte) (int, error) {
	for len(r.ready) == 0 {
		if r.err != nil {
			return 0, r.err
		}
		r.err = r.fill()
	}
	n := copy(p, r.ready)
	r.ready = r.ready[n:]
	return n, nil
}

// peek waits for n bytes or the end of src, and returns all that have arrived.
func (r *reader) peek(n int) []byte {
	if r.srcErr == nil {
		_, r.srcErr = r.src.Peek(n)
	}
	data, _ := r.src.Peek(r.src.Buffered())
	return data
}

// start detects the encoding, and skips its byte-order mark.
func (r *reader) start() error {
	// Two ASCII characters settle it, so a short line on a pipe is not held back.
	head := r.peek(2)
	if len(head) >= 2 && (head[0] == 0 || head[1] == 0 || head[0] >= utf8.RuneSelf) {
		head = r.peek(sniffLen)
	}
	enc, err := detect(head)
	if err != nil {
		return err
	}
	r.enc = enc
	_, err = r.src.Discard(len(enc.mark()))
	return err
}

// fill decodes what has arrived into ready, and returns the error that follows it, if any.
func (r *reader) fill() error {
	if !r.started {
		r.started = true
		return r.start()
	}
	chunk := r.peek(r.partial + 1)
	out, rest := r.enc.decode(r.scratch, chunk)
	if r.enc.utf16 {
		r.scratch = out
	}
	r.ready = out
	r.partial = len(rest)
	r.lines += countLines(out)
	mayBeCompleted := len(rest) < utf8.UTFMax && !errors.Is(r.srcErr, io.EOF)
	if len(rest) > 0 && !mayBeCompleted {
		return r.enc.invalid(rest, r.lines+1)
	}
	if _, err := r.src.Discard(len(chunk) - len(rest)); err != nil {
		return err
	}
	return r.srcErr
}
