//go:build windows && wine

package fsx

import _ "unsafe" // for go:linkname

// Wine 8 lacks the call with which os.RemoveAll deletes, so no test could remove its folder.
// This switch of Go's own chooses the older call. It needs -ldflags=-checklinkname=0.
//
//go:linkname deleteTheOlderWay internal/syscall/windows.TestDeleteatFallback
var deleteTheOlderWay bool

func init() { deleteTheOlderWay = true }
