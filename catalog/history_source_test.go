package catalog_test

import (
	"os"
	"testing"
	"time"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

func TestHistorySourceNeverGoesBack(t *testing.T) {
	const file = "ATOMS.history.jsonl"
	f := newWithHistory(t)
	first := f.read(file)
	history := f.open().History()
	renewed := func(expires time.Time) string {
		record := must(history.Propose(history.Policy(), expires, time.Time{}))
		f.check(record.Sign(t.Context(), maintainer))
		return first + string(must(record.Bytes()))
	}
	second := renewed(time.Now().AddDate(1, 0, 0))
	fork := renewed(time.Now().AddDate(2, 0, 0))

	for _, pin := range []*trust.Digest{nil, new(history.Pin())} {
		source := catalog.HistorySource{Root: f.root, Options: catalog.Options{Pin: pin}}
		expect := func(code string) {
			t.Helper()
			_, err := source.Load()
			if got := append(fault.All(err), &fault.Error{})[0].Code; got != code {
				t.Errorf("with the pin %v: got %v, want %q", pin, err, code)
			}
		}
		f.write(file, first)
		expect("")
		f.write(file, second)
		expect("")
		f.write(file, first)
		expect("history-rollback")
		f.write(file, fork)
		expect("history-forked")
		f.check(os.Remove(f.path(file)))
		expect("history-missing")
		f.write(file, second)
		expect("")
	}
}

func TestKeptHistoryIsNotPassedOverForLackOfAPin(t *testing.T) {
	f := newWithHistory(t)
	if _, err := catalog.OpenHistory(f.root, catalog.Options{Kept: f.path("kept.jsonl")}); err == nil {
		t.Error("the catalog's own history was returned, unchecked")
	}
}
