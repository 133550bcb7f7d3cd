// Package compat holds the tests of what keyturn promises not to break: its exported
// API, its commands and flags, and the order of its imports. The stored formats are
// tested by cmd/internal/cli.
package compat
