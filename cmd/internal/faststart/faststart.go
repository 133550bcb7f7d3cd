// Package faststart shortens the start of a program that imports it.
//
// Verifying one small file takes less time than the page faults on the way there. This package
// avoids about a third of them. It changes only how memory is laid out, and never a result.
//
// Its work is done in init, and it imports next to nothing, so that Go runs it before the
// initializers of most other packages. docs/performance.md says what it gains.
package faststart

import (
	_ "github.com/keyturn/keyturn/cmd/internal/faststart/stack" // grows the stack, earlier still
	"github.com/keyturn/keyturn/cmd/internal/hugepages"
)

func init() {
	if hugepages.OnRequest() {
		hugepages.AskForStartOfHeap()
	}
}
