package jsonerr_test

import (
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/internal/encoding/jsonerr"
)

func TestDescribe(t *testing.T) {
	type document struct {
		Count int               `json:"count"`
		Gone  bool              `json:"gone"`
		Names []string          `json:"names"`
		Rules map[string]string `json:"rules"`
		When  time.Time         `json:"when"`
	}
	for input, want := range map[string]string{
		`[]`:            "it is not a JSON object",
		`{"count":`:     "it is not valid JSON: unexpected EOF",
		`{"more":1}`:    `it has the unknown member "more"`,
		`{"count":"1"}`: "its count must be a 64-bit integer, with no quotes or decimal point",
		`{"gone":0}`:    "its gone must be true or false",
		`{"names":""}`:  "its names must be an array",
		`{"names":[1]}`: "its names/0 must be a string",
		`{"rules":[]}`:  "its rules must be an object",
		`{"when":1}`:    "its when must be a string",
	} {
		err := json.Unmarshal([]byte(input), new(document), json.RejectUnknownMembers(true))
		if got := jsonerr.Describe(err); got != want {
			t.Errorf("%s: got %q, want %q", input, got, want)
		}
	}
}
