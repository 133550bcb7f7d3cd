// Package identityfile reads the DNS records out of a saved identity. It stands apart from
// the package that saves one, so that a reader links no DNS client.
package identityfile

import (
	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/internal/encoding/text"
)

// Format is the format of a saved identity.
const Format = "keyturn-identity-v1"

// Records returns the TXT values of a saved identity, and false if data is not one.
func Records(data []byte) ([]string, bool) {
	var file struct {
		Format  string   `json:"format"`
		Records []string `json:"records"`
	}
	decoded, _, err := text.Decode(data)
	if err != nil || json.Unmarshal(decoded, &file) != nil || file.Format != Format {
		return nil, false
	}
	return file.Records, true
}
