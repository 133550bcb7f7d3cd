package proxy

import (
	"log"
	"os"
	"sync"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

const maxListSize = 64 << 20

// Lists are the files of allowed and denied keys, in the form that [delegate.ParseList]
// reads. A file is read again when it changes, and a pipe only once. Lists are safe for
// concurrent use.
type Lists struct {
	allow listFile
	deny  listFile
}

// OpenLists reads both files, and fails if either cannot be read. An empty path stands
// for no list. Now and at each later reading, warn is told of whatever in a list has no
// effect. If warn is nil, the warnings go to the standard log.
//
// A deny list that becomes blank stays in force, since that is how a file looks while
// it is being rewritten. To clear one, leave a comment in it.
func OpenLists(allowPath, denyPath string, warn func(*fault.Error)) (*Lists, error) {
	if warn == nil {
		warn = func(w *fault.Error) { log.Printf("proxy: %v", w) }
	}
	l := &Lists{
		allow: listFile{path: allowPath, warn: warn},
		deny:  listFile{path: denyPath, warn: warn, denies: true},
	}
	if _, _, err := l.Current(); err != nil {
		return nil, err
	}
	return l, nil
}

// Current returns the lists as they are now. Set [delegate.Config.Lists] to this method.
func (l *Lists) Current() (allow, deny *delegate.List, err error) {
	// Both are read even if one fails, so that neither misses a change or a warning.
	allow, allowErr := l.allow.current()
	deny, denyErr := l.deny.current()
	if allowErr != nil {
		return nil, nil, allowErr
	}
	if denyErr != nil {
		return nil, nil, denyErr
	}
	return allow, deny, nil
}

// A listFile is one list, and the result of reading it last.
type listFile struct {
	path   string
	denies bool
	warn   func(*fault.Error)

	mu       sync.Mutex
	lastRead os.FileInfo // the file just before it was last read; nil at first
	list     *delegate.List
	err      error
}

func (f *listFile) current() (*delegate.List, error) {
	if f.path == "" {
		return nil, nil
	}
	info, err := os.Stat(f.path)
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case f.lastRead != nil && !f.lastRead.Mode().IsRegular(): // A pipe gives its content only once.
		return f.list, f.err
	case err != nil:
		return nil, fault.From(err, fault.Usage, "bad-list")
	case f.lastRead != nil && fsx.IsUnchanged(f.lastRead, info):
		return f.list, f.err
	case f.lastRead != nil && !info.Mode().IsRegular():
		return nil, fault.New(fault.Usage, "bad-list", "it is no longer a regular file").At(f.path, 0)
	}
	data, err := fsx.ReadFile(f.path, maxListSize)
	if err != nil {
		return nil, err
	}
	f.load(data)
	f.lastRead = info
	if !info.Mode().IsRegular() && f.err == nil {
		f.warn(fault.New(fault.Usage, "list-read-once", "it is a pipe or a device, so it is read only this once").
			At(f.path, 0).WithHint("name a file if the list is to change while the proxy runs"))
	}
	return f.list, f.err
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
			keepsOld = f.denies && f.lastRead != nil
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
	case f.lastRead != nil:
		effect = "the deny list is now empty; what it held stays in force, but only until the proxy restarts"
	}
	return fault.New(w.Kind, w.Code, "%s", effect).WithHint("%s", w.Hint)
}
