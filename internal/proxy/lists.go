package proxy

import (
	"cmp"
	"os"
	"sync"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/fsx"
)

const maxList = 64 << 20

// FileLists returns a source of allow and deny lists that rereads each file when
// it changes. An empty path stands for no list. It fails if either cannot be read
// now.
func FileLists(allowPath, denyPath string) (func() (allow, deny *delegate.List, err error), error) {
	allowFile, denyFile := &listFile{path: allowPath}, &listFile{path: denyPath, sticky: true}
	lists := func() (*delegate.List, *delegate.List, error) {
		allow, allowErr := allowFile.current()
		deny, denyErr := denyFile.current()
		return allow, deny, cmp.Or(allowErr, denyErr)
	}
	_, _, err := lists()
	return lists, err
}

type listFile struct {
	path   string
	sticky bool // a file of no bytes is being rewritten, and leaves the list as it was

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
	if err != nil {
		return nil, fault.From(err, fault.Usage, "bad-list")
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.read != nil && os.SameFile(info, f.read) && info.Size() == f.read.Size() && info.ModTime().Equal(f.read.ModTime()) {
		return f.list, f.err
	}
	data, err := fsx.ReadFile(f.path, maxList)
	if err != nil {
		return nil, err
	}
	if len(data) == 0 && f.sticky && f.read != nil {
		return f.list, f.err
	}
	f.read = info
	if f.list, f.err = delegate.ParseList(data); f.err != nil {
		e := fault.From(f.err, fault.Usage, "bad-list")
		f.err = e.WithKind(fault.Usage).At(f.path, e.Line)
	}
	return f.list, f.err
}
