// Package owner keeps the identities that a program publishes.
package owner

import (
	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// ParseRecords returns the TXT values in the file of a saved identity, or else in a
// file that [identity.ParseValues] reads. It checks no signature.
func ParseRecords(data []byte) ([]string, error) {
	var f struct {
		Format  string   `json:"format"`
		Records []string `json:"records"`
	}
	decoded, _, err := text.Decode(data)
	if err == nil && json.Unmarshal(decoded, &f) == nil && f.Format == "keyturn-identity-v1" {
		return f.Records, nil
	}
	values, err := identity.ParseValues(data)
	return values.Texts, err
}
