package proxy

import (
	"cmp"
	"os"
	"sync"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

const maxList = 64 << 20

// Lists are the files of allowed and denied keys. Each is read again when it changes.
type Lists struct{ allow, deny listFile }

// OpenLists reads both files, and fails if either cannot be read. An empty path
// stands for no list. Now and at each later reading, warn is told of whatever in a
// list has no effect.
func OpenLists(allowPath, denyPath string, warn func(*fault.Error)) (*Lists, error) {
	l := &Lists{
		allow: listFile{path: allowPath, warn: warn},
		deny:  listFile{path: denyPath, warn: warn, denies: true},
	}
	_, _, err := l.Current()
	return l, err
}

// Current is a [delegate.Config.Lists].
func (l *Lists) Current() (allow, deny *delegate.List, err error) {
	allow, allowErr := l.allow.current()
	deny, denyErr := l.deny.current()
	return allow, deny, cmp.Or(allowErr, denyErr)
}

type listFile struct {
	path   string
	denies bool
	warn   func(*fault.Error)

	mu   sync.Mutex
	read os.FileInfo // as it was before it was last read
	list *delegate.List
	err  error
}

func (f *listFile) current() (*delegate.List, error) {
	if f.path == "" {
		return nil, nil
	}
	info, err := os.Stat(f.path)
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case f.read != nil && !f.read.Mode().IsRegular(): // a pipe gives its content only once
		return f.list, f.err
	case err != nil:
		return nil, fault.From(err, fault.Usage, "bad-list")
	case f.read != nil && isUnchanged(f.read, info):
		return f.list, f.err
	case f.read != nil && !info.Mode().IsRegular():
		return nil, fault.New(fault.Usage, "bad-list", "it is no longer a regular file").At(f.path, 0)
	}
	data, err := fsx.ReadFile(f.path, maxList)
	if err != nil {
		return nil, err
	}
	f.load(data)
	f.read = info
	if !info.Mode().IsRegular() && f.err == nil {
		f.warn(fault.New(fault.Usage, "list-read-once", "it is a pipe or a device, so it is read only this once").
			At(f.path, 0).WithHint("name a file if the list is to change while the proxy runs"))
	}
	return f.list, f.err
}

func isUnchanged(before, now os.FileInfo) bool {
	return os.SameFile(before, now) && before.Size() == now.Size() && before.ModTime().Equal(now.ModTime())
}

// load replaces the list, unless a deny list has become blank: that is how a file
// looks while it is rewritten, and after the command that should have filled it failed.
func (f *listFile) load(data []byte) {
	list, err := delegate.ParseList(data)
	if err != nil {
		e := fault.From(err, fault.Usage, "bad-list")
		f.list = nil
		f.err = e.WithKind(fault.Usage).At(f.path, e.Line)
		return
	}
	keepsOld := false
	for _, w := range list.Warnings() {
		if w.Code == "empty-list" {
			keepsOld = f.denies && f.read != nil
			w = f.emptyWarning(w)
		}
		f.warn(w.At(f.path, w.Line))
	}
	if !keepsOld {
		f.list = list
		f.err = nil
	}
}

// emptyWarning says what a blank file means for this list.
func (f *listFile) emptyWarning(w *fault.Error) *fault.Error {
	effect := "the deny list is empty, so no key is denied"
	switch {
	case !f.denies:
		effect = "the allow list is empty, so every request is refused"
	case f.read != nil:
		effect = "the deny list is now empty; what it held stays in force, but only until the proxy restarts"
	}
	return fault.New(w.Kind, w.Code, "%s", effect).WithHint("%s", w.Hint)
}
