package core

import (
	"bufio"
	"bytes"
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
)

// maxHeldList is how many bytes of a list are held before they are printed.
const maxHeldList = 1 << 20

// A JSONList is a member of the JSON result that may be too long to hold. A long one is printed
// as it grows, so it comes first in the result, and "ok" follows once that is known.
type JSONList struct {
	out       *bufio.Writer
	held      bytes.Buffer // what has not been printed, starting with the object's opening
	items     int64
	printing  bool // the result has begun
	abandoned bool
}

// StreamList gives the JSON result a member that is a list. A run may have one such member.
func (o *Printer) StreamList(member string) *JSONList {
	o.list = &JSONList{out: o.Stdout}
	fmt.Fprintf(&o.list.held, "{%q:[", member)
	return o.list
}

// Add appends an item. One that cannot be written as JSON leaves the list as it was.
func (l *JSONList) Add(item any) error {
	encoded, err := json.Marshal(item, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return err
	}
	if l.items > 0 {
		l.held.WriteByte(',')
	}
	l.items++
	l.held.Write(encoded)
	if l.held.Len() < maxHeldList {
		return nil
	}
	l.printing = true
	if _, err := l.held.WriteTo(l.out); err != nil {
		return fault.From(err, fault.Signing, "write-failed")
	}
	return nil
}

// Abandon is for a list that must not pass for a whole one. It is left out of the result,
// or ends with null if its start has been printed.
func (l *JSONList) Abandon() { l.abandoned = true }

// finish prints the rest of the list, and the result's other members.
func (l *JSONList) finish(result jsonResult) error {
	if l.abandoned && l.printing {
		l.held.WriteString(",null")
	}
	l.held.WriteByte(']')
	if !l.abandoned && !l.printing {
		result.Members = joinObjects(l.held.Bytes(), result.Members)
	}
	whole, err := json.Marshal(result, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return err
	}
	if l.printing {
		whole = joinObjects(l.held.Bytes(), whole)
	}
	_, err = l.out.Write(append(whole, '\n'))
	return err
}

// joinObjects ends an object that is still open with the members of a whole one.
func joinObjects(open, whole []byte) []byte {
	if string(whole) != "{}" {
		open = append(open, ',')
	}
	return append(open, whole[1:]...)
}
