// Package fsx reads files within limits, writes them whole or not at all, and
// locks folders.
//
// A failed read is a [fault.Malformed] with the code "not-found", "unreadable",
// "symlink", "not-regular" or "too-large". A failed write or lock is a
// [fault.Signing] with the code "write-failed" or "lock-failed". Each names its
// path and wraps the system's error, if there is one. An empty path is a
// [fault.Usage].
//
// A write goes through a temporary file. One that a killed process left behind is
// removed by the next write to that folder, or lock of it.
package fsx
