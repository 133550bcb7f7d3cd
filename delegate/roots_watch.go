package delegate

import (
	"cmp"
	"log"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/trust"
)

const (
	maxHistorySize = 256 << 20

	// A history that could not be taken up is tried again after this long even if no file
	// has changed, since the cause may have lain elsewhere.
	historyRetry = 5 * time.Second
)

// A HistorySource tells [Roots.Watch] where newer histories appear.
type HistorySource struct {
	// Files are the paths whose change may mean a newer history. They need not exist.
	Files []string

	// Load reads the history. If it is nil, the history is the first of Files.
	Load func() (*trust.History, error)

	// Log is told of each history that is taken up or refused. Nil means the standard log.
	Log *log.Logger
}

// Watch makes each later check look at the source's files first, and pass the history to
// [Roots.Update] if one has changed. So a revocation holds from the next request on. While
// the history is missing, damaged, older or forked, the last good one stays in force.
//
// It starts no goroutine. Nothing is read again while one of the files is a pipe.
func (r *Roots) Watch(source HistorySource) error {
	if len(source.Files) == 0 {
		return fault.New(fault.Usage, "no-history", "there is no file to watch for a newer key history")
	}
	source.Files = slices.Clone(source.Files)
	source.Log = cmp.Or(source.Log, log.Default())
	if source.Load == nil {
		source.Load = func() (*trust.History, error) { return readHistory(source.Files[0]) }
	}
	w := &historyWatcher{source: source}
	w.refresh(r)
	r.watcher.Store(w)
	return nil
}

func readHistory(path string) (*trust.History, error) {
	data, err := fsx.ReadFile(path, maxHistorySize)
	if err != nil {
		return nil, err
	}
	history, err := trust.ParseHistory(data)
	if err != nil {
		e := fault.From(err, fault.Malformed, "bad-history")
		return nil, e.At(path, e.Line)
	}
	return history, nil
}

// A historyWatcher is a source, and the result of reading it last.
type historyWatcher struct {
	source HistorySource

	mu      sync.Mutex
	files   []os.FileInfo // just before the last reading; nil for one that was missing
	problem string        // why that reading was refused, or ""
	retryAt time.Time
}

// refresh updates roots if a file has changed. Other checks wait for it, so that none is
// decided by a history that has been replaced.
func (w *historyWatcher) refresh(roots *Roots) {
	files := make([]os.FileInfo, len(w.source.Files))
	for i, path := range w.source.Files {
		files[i], _ = os.Stat(path) // Load says so if a file that matters is missing.
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	retryIsDue := w.problem != "" && time.Now().After(w.retryAt)
	if slices.EqualFunc(w.files, files, fsx.IsUnchanged) && !retryIsDue {
		return
	}
	w.files = files

	newer, err := w.update(roots)
	version := roots.held().history.Head().Version
	if err != nil {
		w.noteRefusal(fault.From(err, fault.Malformed, "bad-history"), version)
		return
	}
	if newer {
		w.source.Log.Printf("took up the key history, which now ends at record %d", version)
	} else if w.problem != "" {
		w.source.Log.Printf("the key history is sound again, and still ends at record %d", version)
	}
	w.problem = ""
}

func (w *historyWatcher) update(roots *Roots) (newer bool, err error) {
	for i, info := range w.files {
		if info != nil && !info.Mode().IsRegular() { // Reading a pipe again could wait for ever.
			return false, fault.New(fault.Usage, "history-read-once", "it is no regular file, so it is not read again").
				At(w.source.Files[i], 0)
		}
	}
	history, err := w.source.Load()
	if err != nil {
		return false, err
	}
	return roots.Update(history)
}

// noteRefusal logs a refusal, unless it is the same as the last.
func (w *historyWatcher) noteRefusal(e *fault.Error, heldVersion int) {
	if e.Error() != w.problem {
		w.source.Log.Printf("warning: refused the key history, and kept record %d: %s: %v", heldVersion, e.Code, e)
	}
	w.problem = e.Error()
	w.retryAt = time.Now().Add(historyRetry)
}
