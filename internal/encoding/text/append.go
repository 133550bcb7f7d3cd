package text

import "slices"

// AppendLines returns a file's bytes with lines added at the end, in the file's
// own encoding and with its own line ends.
func AppendLines(data []byte, lines ...string) ([]byte, error) {
	text, enc, err := Decode(data)
	if err != nil {
		return nil, err
	}
	end := LineEnd(text)
	text = slices.Clip(text)
	if len(text) > 0 && text[len(text)-1] != '\n' {
		text = append(text, end...)
	}
	for _, line := range lines {
		text = append(text, line...)
		text = append(text, end...)
	}
	return enc.Encode(text), nil
}
