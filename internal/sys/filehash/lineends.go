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

// Converted returns what r would hash to with every line end made LF, and made
// CRLF. It serves only to explain a mismatch. Like git, it takes content with a
// NUL byte near its start for binary; ok is then false.
func Converted(r io.Reader) (sums [2]Sum, ok bool) {
	lf, crlf := sha256.New(), sha256.New()
	buf := make([]byte, chunkSize)
	for held, first := 0, true; ; first = false {
		n, err := fill(r, buf[held:])
		chunk := buf[:held+n]
		if err != nil || first && bytes.IndexByte(chunk[:min(n, 8000)], 0) >= 0 {
			return sums, false
		}
		last := len(chunk) < len(buf)
		held = 0
		if !last && chunk[len(chunk)-1] == '\r' { // its LF may open the next chunk
			chunk, held = chunk[:len(chunk)-1], 1
		}
		unix := bytes.ReplaceAll(chunk, []byte("\r\n"), []byte("\n"))
		lf.Write(unix)
		crlf.Write(bytes.ReplaceAll(unix, []byte("\n"), []byte("\r\n")))
		if last {
			return [2]Sum{Sum(lf.Sum(nil)), Sum(crlf.Sum(nil))}, true
		}
		buf[0] = '\r'
	}
}
