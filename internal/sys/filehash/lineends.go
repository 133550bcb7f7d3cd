package filehash

import (
	"bytes"
	"crypto/sha256"
	"io"
)

// LineEnds names the two forms that [Converted] hashes, in its order.
var LineEnds = [2]string{"LF", "CRLF"}

// LineEndsHint is what to do about a file whose line ends were converted.
const LineEndsHint = `fetch the exact bytes again; for git, put "* -text" in .gitattributes and check the files out anew`

// binaryProbe is how far git looks for a NUL byte, to tell binary content from text.
const binaryProbe = 8000

// Converted returns what r would hash to with every line end made LF, and made
// CRLF. It serves only to explain a mismatch. Like git, it takes content with a
// NUL byte near its start for binary; ok is then false.
func Converted(r io.Reader) (sums [2]Sum, ok bool) {
	lfHash := sha256.New()
	crlfHash := sha256.New()
	buf := make([]byte, chunkSize)
	carried := 0 // 1 if buf starts with a CR from the chunk before
	for first := true; ; first = false {
		n, err := fill(r, buf[carried:])
		if err != nil {
			return sums, false
		}
		chunk := buf[:carried+n]
		if first && bytes.IndexByte(chunk[:min(n, binaryProbe)], 0) >= 0 {
			return sums, false
		}
		last := len(chunk) < len(buf)
		carried = 0
		if !last && chunk[len(chunk)-1] == '\r' { // its LF may open the next chunk
			chunk = chunk[:len(chunk)-1]
			carried = 1
		}
		withLF := bytes.ReplaceAll(chunk, []byte("\r\n"), []byte("\n"))
		lfHash.Write(withLF)
		crlfHash.Write(bytes.ReplaceAll(withLF, []byte("\n"), []byte("\r\n")))
		if last {
			return [2]Sum{Sum(lfHash.Sum(nil)), Sum(crlfHash.Sum(nil))}, true
		}
		buf[0] = '\r'
	}
}
