package ledger

import (
	"strconv"
	"unicode/utf16"
	"unicode/utf8"
)

// appendSigned appends the bytes that e's signatures cover: a prefix, and the
// signed members in the form of RFC 8785.
func (e *Entry) appendSigned(dst []byte) ([]byte, error) {
	if e.SigFormatVersion != 1 && e.SigFormatVersion != 2 {
		return dst, e.unknownVersion()
	}
	if e.Sequence < 1 || e.Sequence > entryMaxSequence {
		return dst, entryFault("bad-sequence", "sequence %d is not between 1 and 2^53-1", e.Sequence)
	}
	w := entryEncoder{out: append(dst, "aevum-sigchain-v1\x00"...)}
	w.text(`{"actor":`, &e.Actor)
	w.text(`,"causation_id":`, e.CausationID)
	w.text(`,"correlation_id":`, e.CorrelationID)
	w.text(`,"episode_id":`, &e.EpisodeID)
	w.text(`,"event_id":`, &e.EventID)
	w.text(`,"event_type":`, &e.EventType)
	w.text(`,"hash_alg":`, &e.HashAlg)
	w.text(`,"key_scheme":`, &e.KeyScheme)
	w.text(`,"payload_hash":`, &e.PayloadHash)
	if e.SigFormatVersion == 2 {
		w.principal(e)
	}
	w.text(`,"prior_hash":`, &e.PriorHash)
	w.text(`,"schema_version":`, &e.SchemaVersion)
	w.integer(`,"sequence":`, e.Sequence)
	w.integer(`,"sig_format_version":`, int64(e.SigFormatVersion))
	w.text(`,"signer_key_id":`, &e.SignerKeyID)
	w.text(`,"span_id":`, e.SpanID)
	w.out = strconv.AppendUint(append(w.out, `,"system_time":"`...), e.SystemTime, 10)
	w.text(`","trace_id":`, e.TraceID)
	w.text(`,"valid_from":`, &e.ValidFrom)
	w.text(`,"valid_to":`, e.ValidTo)
	if w.badUnicode {
		return dst, entryFault("bad-unicode", "a signed member is not valid Unicode")
	}
	return append(w.out, '}'), nil
}

// AppendJSON appends e as one line of JSON without a line end: all 28 members, in
// the order of an Aevum export. The payload loses only the space between its tokens.
func (e *Entry) AppendJSON(dst []byte) []byte {
	w := entryEncoder{out: dst}
	w.text(`{"event_id":`, &e.EventID)
	w.text(`,"episode_id":`, &e.EpisodeID)
	w.integer(`,"sequence":`, e.Sequence)
	w.text(`,"event_type":`, &e.EventType)
	w.text(`,"schema_version":`, &e.SchemaVersion)
	w.text(`,"valid_from":`, &e.ValidFrom)
	w.text(`,"valid_to":`, e.ValidTo)
	w.out = strconv.AppendUint(append(w.out, `,"system_time":`...), e.SystemTime, 10)
	w.text(`,"causation_id":`, e.CausationID)
	w.text(`,"correlation_id":`, e.CorrelationID)
	w.text(`,"actor":`, &e.Actor)
	w.text(`,"trace_id":`, e.TraceID)
	w.text(`,"span_id":`, e.SpanID)
	w.compact(`,"payload":`, e.Payload)
	w.text(`,"payload_hash":`, &e.PayloadHash)
	w.text(`,"prior_hash":`, &e.PriorHash)
	w.text(`,"signature":`, &e.Signature)
	w.text(`,"signer_key_id":`, &e.SignerKeyID)
	w.text(`,"mldsa65_sig":`, e.MLDSA65Sig)
	w.text(`,"mldsa65_pub":`, e.MLDSA65Pub)
	w.text(`,"tsa_url":`, e.TSAURL)
	w.text(`,"tsa_token":`, e.TSAToken)
	w.text(`,"key_scheme":`, &e.KeyScheme)
	w.integer(`,"sig_format_version":`, int64(e.SigFormatVersion))
	w.text(`,"hash_alg":`, &e.HashAlg)
	w.principal(e)
	return append(w.out, '}')
}

// An entryEncoder writes members, each after the punctuation and name it is given.
type entryEncoder struct {
	out        []byte
	badUnicode bool
}

func (w *entryEncoder) principal(e *Entry) {
	w.text(`,"principal_binding":`, e.PrincipalBinding)
	w.text(`,"principal_commitment":`, e.PrincipalCommitment)
	w.text(`,"principal_commitment_key_id":`, e.PrincipalCommitmentKeyID)
}

func (w *entryEncoder) integer(name string, n int64) {
	w.out = strconv.AppendInt(append(w.out, name...), n, 10)
}

// text writes a string, or null for nil.
func (w *entryEncoder) text(name string, s *string) {
	w.out = append(w.out, name...)
	if s == nil {
		w.out = append(w.out, "null"...)
		return
	}
	var valid bool
	w.out, valid = appendQuoted(w.out, *s, false)
	if !valid {
		w.badUnicode = true
	}
}

// compact writes JSON text without the space between its tokens.
func (w *entryEncoder) compact(name string, json []byte) {
	w.out = append(w.out, name...)
	if len(json) == 0 {
		w.out = append(w.out, "null"...)
	}
	quoted := false  // within a string
	escaped := false // just after a backslash
	for _, c := range json {
		switch {
		case escaped:
			escaped = false
		case c == '\\':
			escaped = true
		case c == '"':
			quoted = !quoted
		case !quoted && isJSONSpace(c):
			continue
		}
		w.out = append(w.out, c)
	}
}

// appendQuoted quotes s as RFC 8785 does, or with ascii as Python does, and
// reports whether s is valid Unicode. An unpaired surrogate keeps its escape.
func appendQuoted(dst []byte, s string, ascii bool) (_ []byte, valid bool) {
	valid = true
	dst = append(dst, '"')
	for {
		n := plainPrefixLen(s)
		dst = append(dst, s[:n]...)
		s = s[n:]
		if s == "" {
			return append(dst, '"'), valid
		}
		r, size := utf8.DecodeRuneInString(s)
		switch {
		case r == utf8.RuneError && size == 1:
			valid = false
			r, size = decodeSurrogate(s)
			dst = appendEscape(dst, r)
		case r < 0x7F || ascii:
			dst = appendEscape(dst, r)
		default:
			dst = append(dst, s[:size]...)
		}
		s = s[size:]
	}
}

// decodeSurrogate reads an unpaired surrogate in the three bytes that a [parser] holds
// it as. Any other invalid UTF-8 is one byte of U+FFFD.
func decodeSurrogate(s string) (r rune, size int) {
	if len(s) < 3 || s[0] != 0xED || s[1]&0xE0 != 0xA0 || s[2]&0xC0 != 0x80 {
		return utf8.RuneError, 1
	}
	return 0xD000 | rune(s[1]&0x3F)<<6 | rune(s[2]&0x3F), 3
}

// appendEscape writes r as a short escape if it has one, and otherwise as one or two of \uXXXX.
func appendEscape(dst []byte, r rune) []byte {
	for i, c := range escapedChars {
		if r == c {
			return append(dst, '\\', escapeLetters[i])
		}
	}
	if r > 0xFFFF {
		high, low := utf16.EncodeRune(r)
		dst = appendEscape(dst, high)
		return appendEscape(dst, low)
	}
	const digits = "0123456789abcdef"
	return append(dst, '\\', 'u', digits[r>>12], digits[r>>8&15], digits[r>>4&15], digits[r&15])
}
