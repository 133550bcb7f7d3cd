// Package text reads files as people save them: with or without a byte-order
// mark, in UTF-8 or UTF-16, with either line end.
//
// Decoding never repairs. Whatever [Decode] accepts, [Encoding.Encode] turns
// back into the same bytes, and the rest is refused with the code
// "bad-encoding" and a line. Signed content must not pass through here.
package text

import (
	"bytes"
	"encoding/binary"
	"slices"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// An Encoding is how a file stores its text. The zero value is plain UTF-8.
type Encoding struct {
	utf16     bool
	bigEndian bool // only for UTF-16
	marked    bool // the file starts with a byte-order mark
}

// sniffLen is the most bytes that detect looks at.
const sniffLen = 4

// Decode returns data as UTF-8 without a byte-order mark. UTF-16 is recognised
// by its mark, or else by a first character that is ASCII. Line ends stay as
// they are. UTF-8 is not copied.
func Decode(data []byte) ([]byte, Encoding, error) {
	enc, err := detect(data)
	if err != nil {
		return nil, Encoding{}, err
	}
	out, rest := enc.decode(nil, data[len(enc.mark()):])
	if len(rest) > 0 {
		return nil, Encoding{}, enc.invalid(rest, 1+countLines(out))
	}
	return out, enc, nil
}

// ReadFile decodes a file or pipe of at most limit bytes.
func ReadFile(path string, limit int64) ([]byte, Encoding, error) {
	data, err := fsx.ReadFile(path, limit)
	if err != nil {
		return nil, Encoding{}, err
	}
	out, enc, err := Decode(data)
	if err != nil {
		e := fault.From(err, fault.Malformed, "bad-encoding")
		return nil, Encoding{}, e.At(path, e.Line)
	}
	return out, enc, nil
}

// Encode is the inverse of [Decode]. Plain UTF-8 is not copied.
func (e Encoding) Encode(text []byte) []byte {
	if e == (Encoding{}) {
		return text
	}
	if !e.utf16 {
		return slices.Concat([]byte(e.mark()), text)
	}
	var order binary.AppendByteOrder = binary.LittleEndian
	if e.bigEndian {
		order = binary.BigEndian
	}
	out := append(make([]byte, 0, 2+2*len(text)), e.mark()...)
	var units [2]uint16
	for _, r := range string(text) {
		for _, u := range utf16.AppendRune(units[:0], r) {
			out = order.AppendUint16(out, u)
		}
	}
	return out
}

// LineEnd returns the line end for lines added to text: "\r\n" if most of its
// lines end so, or else "\n".
func LineEnd(text []byte) string {
	if 2*bytes.Count(text, []byte("\r\n")) > countLines(text) {
		return "\r\n"
	}
	return "\n"
}

func countLines(text []byte) int { return bytes.Count(text, []byte("\n")) }

// mark returns the byte-order mark that the file starts with, if any.
func (e Encoding) mark() string {
	switch {
	case !e.marked:
		return ""
	case !e.utf16:
		return "\xef\xbb\xbf"
	case e.bigEndian:
		return "\xfe\xff"
	}
	return "\xff\xfe"
}

// detect tells the encoding from the first bytes of a text.
func detect(data []byte) (Encoding, error) {
	starts := func(s string) bool { return bytes.HasPrefix(data, []byte(s)) }
	ascii := func(i int) bool { return i < len(data) && data[i] != 0 && data[i] < utf8.RuneSelf }
	littleUTF32 := starts("\xff\xfe\x00\x00") || ascii(0) && bytes.HasPrefix(data[1:], []byte{0, 0, 0})
	bigUTF32 := starts("\x00\x00\xfe\xff") || ascii(3) && starts("\x00\x00\x00")
	switch {
	case littleUTF32 || bigUTF32:
		return Encoding{}, badEncoding(1, "the text is UTF-32, which is not supported")
	case starts("\xef\xbb\xbf"):
		return Encoding{marked: true}, nil
	case starts("\xff\xfe"):
		return Encoding{utf16: true, marked: true}, nil
	case starts("\xfe\xff"):
		return Encoding{utf16: true, bigEndian: true, marked: true}, nil
	case ascii(0) && len(data) > 1 && data[1] == 0:
		return Encoding{utf16: true}, nil
	case ascii(1) && data[0] == 0:
		return Encoding{utf16: true, bigEndian: true}, nil
	}
	return Encoding{}, nil
}

// decode splits src at its first invalid or incomplete character and returns
// the first part as UTF-8, in src itself or in scratch.
func (e Encoding) decode(scratch, src []byte) (out, rest []byte) {
	if e.utf16 {
		return e.decodeUTF16(scratch, src)
	}
	n := validUTF8Prefix(src)
	return src[:n], src[n:]
}

// validUTF8Prefix returns how many bytes at the start of src are whole, valid characters.
func validUTF8Prefix(src []byte) int {
	if utf8.Valid(src) {
		return len(src)
	}
	// A stream's chunk often ends inside a character, so try its last one first.
	last := len(src) - 1
	for last > 0 && last > len(src)-utf8.UTFMax && !utf8.RuneStart(src[last]) {
		last--
	}
	n := 0
	if utf8.Valid(src[:last]) {
		n = last
	}
	for {
		r, size := utf8.DecodeRune(src[n:])
		if r == utf8.RuneError && size <= 1 {
			return n
		}
		n += size
	}
}

func (e Encoding) decodeUTF16(scratch, src []byte) (out, rest []byte) {
	var order binary.ByteOrder = binary.LittleEndian
	if e.bigEndian {
		order = binary.BigEndian
	}
	out = slices.Grow(scratch[:0], len(src)/2)
	for len(src) >= 2 {
		r := rune(order.Uint16(src))
		size := 2
		if utf16.IsSurrogate(r) {
			size = 4
			if len(src) < size {
				break
			}
			r = utf16.DecodeRune(r, rune(order.Uint16(src[2:])))
			if r == utf8.RuneError {
				break
			}
		}
		out = utf8.AppendRune(out, r)
		src = src[size:]
	}
	return out, src
}

// invalid explains the bytes that decode left. It quotes none of them, since
// the file may hold a passphrase.
func (e Encoding) invalid(rest []byte, line int) error {
	switch {
	case e.utf16 && len(rest) == 1:
		return badEncoding(line,
			"the UTF-16 text has an odd number of bytes: it was cut short, or added to in another encoding")
	case e.utf16:
		return badEncoding(line, "the UTF-16 text holds half of a surrogate pair")
	case len(rest) > 1 && !utf8.FullRune(rest):
		return badEncoding(line, "the UTF-8 text ends in the middle of a character")
	case len(rest) > 2 && rest[1] >= utf8.RuneSelf && rest[2] >= utf8.RuneSelf:
		return badEncoding(line,
			"the text is not UTF-8: it may be in a legacy code page such as Windows-1251, Shift JIS or GBK")
	}
	return badEncoding(line, "the text is not UTF-8: it is probably in Windows-1252 (Latin-1) or a similar code page")
}

func badEncoding(line int, message string) error {
	return fault.New(fault.Malformed, "bad-encoding", "%s", message).
		At("", line).
		WithHint("save the file as UTF-8")
}
