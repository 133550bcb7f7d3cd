// Package hugepages asks Linux to back the Go heap with huge pages, so that one page fault does
// the work of hundreds. That is only advice: it changes no byte, and a refusal costs only time.
//
// The package imports next to nothing, so that it is ready early in a program's start.
package hugepages
