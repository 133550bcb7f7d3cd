package delegate

import (
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// The three headers of a signed request.
const (
	IdentityHeader  = "Atlas-Identity"
	SignatureHeader = "Atlas-Signature"
	ProofsHeader    = "Atlas-Proofs"
)

const (
	// maxKeyHeader fits a key or a signature of ML-DSA-87 in base64.
	maxKeyHeader = 6400

	// minMilliseconds tells the units of a request's time apart. A smaller number is in seconds.
	minMilliseconds = 100_000_000_000
)

// readHeaders reads the three headers. It checks their form only.
func readHeaders(h http.Header) (credentialsText, signatureClaim, error) {
	root, err := singleHeader(h, IdentityHeader, maxKeyHeader)
	if err != nil {
		return credentialsText{}, signatureClaim{}, err
	}
	signature, err := singleHeader(h, SignatureHeader, maxKeyHeader)
	if err != nil {
		return credentialsText{}, signatureClaim{}, err
	}
	proofs, err := singleHeader(h, ProofsHeader, maxProofsSize)
	if err != nil {
		return credentialsText{}, signatureClaim{}, err
	}
	claim, err := parseSignature(signature)
	return credentialsText{root: root, proofs: proofs}, claim, err
}

// singleHeader returns a header that must be there exactly once.
func singleHeader(h http.Header, name string, maxSize int) (string, error) {
	values := h[name]
	switch {
	case len(values) == 0:
		return "", refuse("missing-header", "the request has no %s header", strings.ToLower(name))
	case len(values) > 1:
		return "", refuse("repeated-header", "the request has more than one %s header", strings.ToLower(name))
	case len(values[0]) > maxSize:
		return "", refuse("too-large", "the %s header is too long", strings.ToLower(name))
	}
	return values[0], nil
}

// A signatureClaim is the content of atlas-signature, which has yet to be verified.
type signatureClaim struct {
	timeText  string // as it was sent, and signed
	time      time.Time
	signature []byte
}

// parseSignature reads "t=DIGITS; s=BASE64".
func parseSignature(header string) (signatureClaim, error) {
	timePart, signaturePart, _ := strings.Cut(header, ";")
	digits, hasTime := strings.CutPrefix(timePart, "t=")
	encoded, hasSignature := strings.CutPrefix(strings.TrimPrefix(signaturePart, " "), "s=")
	signature, isBase64 := decodeBase64(encoded)
	number, err := strconv.ParseUint(digits, 10, 48)
	if err != nil || !hasTime || !hasSignature || !isBase64 {
		return signatureClaim{}, refuse("bad-signature-header", "atlas-signature is not of the form t=DIGITS; s=BASE64")
	}
	if number < minMilliseconds {
		number *= 1000
	}
	return signatureClaim{timeText: digits, time: time.UnixMilli(int64(number)), signature: signature}, nil
}

func (c signatureClaim) checkTime(now time.Time) error {
	if now.Sub(c.time).Abs() > maxClockDrift {
		return refuse("stale-timestamp",
			"the request's time is more than 5 minutes from this service's, %s", formatTime(now)).
			WithHint("check the client's clock")
	}
	return nil
}

// appendRequestLines appends the first part of what a delegated key signs: a line each
// for the version, the time, the method, the host, the target and the body's digest.
func appendRequestLines(dst []byte, timeText, method, host, target string, body []byte) []byte {
	if method == "" {
		method = http.MethodGet
	}
	lines := [...]string{"atlas-request-v1", timeText, strings.ToUpper(method), strings.ToLower(host), target}
	for _, line := range lines {
		dst = append(dst, line...)
		dst = append(dst, '\n')
	}
	sum := sha256.Sum256(body)
	dst = hex.AppendEncode(dst, sum[:])
	return append(dst, '\n')
}

// appendSignerLines appends the rest of what a delegated key signs: the root key, and
// the Permit's digest. They tie the signature to this identity and these scopes.
func (c *credentials) appendSignerLines(dst []byte) []byte {
	dst = append(dst, c.rootText...)
	dst = append(dst, '\n')
	return append(dst, c.digest...)
}
