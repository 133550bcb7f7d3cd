// Package identitystore forwards to where its last names have moved.
package identitystore

import (
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/owner"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// MaxValuesSize has moved: use [identity.MaxValuesSize].
const MaxValuesSize = identity.MaxValuesSize

// Values has moved: use [identity.Values].
type Values = identity.Values

// These have moved. Use what they are set to.
var (
	ParseValues = identity.ParseValues
	AnyValues   = owner.ParseRecords
	Hex         = identity.FormatKey
	ParseKey    = identity.ParseKey
	ParseHex    = text.ParseHex
)
