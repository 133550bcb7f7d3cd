package core

import "strings"

// release is the version. A release build sets it with the linker's -X flag.
var release = "0.1.0"

// Version returns the version of both programs.
func Version() string { return strings.TrimPrefix(release, "v") }
