// Package jsonerr puts the errors of the JSON library, which name Go types, into a user's words.
package jsonerr

import (
	"encoding"
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Describe says what is wrong with a document that was to be read into a struct.
func Describe(err error) string {
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return fmt.Sprintf("it is not valid JSON: %v", syntax.Err)
	}
	meaning, ok := errors.AsType[*json.SemanticError](err)
	if !ok {
		return err.Error()
	}
	member := strings.TrimPrefix(string(meaning.JSONPointer), "/")
	switch {
	case member == "":
		return "it is not a JSON object"
	case errors.Is(err, json.ErrUnknownName):
		return fmt.Sprintf("it has the unknown member %.60q", member)
	case meaning.GoType == reflect.TypeFor[int64]() || meaning.GoType == reflect.TypeFor[int]():
		return fmt.Sprintf("its %.200s must be a 64-bit integer, with no quotes or decimal point", member)
	case meaning.Err != nil:
		return fmt.Sprintf("its %.200s: %v", member, meaning.Err)
	}
	return fmt.Sprintf("its %.200s must be %s", member, jsonType(meaning.GoType))
}

// jsonType names the kind of JSON value that a Go type is read from.
func jsonType(t reflect.Type) string {
	switch {
	case t == nil:
		return "of another type"
	case reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()), t == reflect.TypeFor[[]byte]():
		return "a string"
	}
	switch t.Kind() {
	case reflect.Bool:
		return "true or false"
	case reflect.Slice:
		return "an array"
	case reflect.Struct, reflect.Map:
		return "an object"
	}
	return "a string"
}
