package core

import (
	"bufio"
	"bytes"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
)

func TestAListOfAnyLengthGivesOneValidResult(t *testing.T) {
	failure := []*fault.Error{fault.New(fault.Malformed, "bad-json", "it is damaged")}
	for _, test := range []struct {
		items   int
		errs    []*fault.Error
		abandon bool
		want    int
	}{
		{items: 0, want: 0},
		{items: 2, want: 2},
		{items: 2, errs: failure, want: 2},
		{items: 2, errs: failure, abandon: true, want: 0},
		{items: 5000, want: 5000},
		{items: 5000, errs: failure, want: 5000},
		{items: 5000, errs: failure, abandon: true, want: 5001},
	} {
		var printed bytes.Buffer
		body := struct{ Count int }{test.items}
		printer := Printer{Stdout: bufio.NewWriter(&printed), JSON: true, Body: body}
		list := printer.StreamList("list")
		for range test.items {
			if err := list.Add(strings.Repeat("x", 1000)); err != nil || list.held.Len() >= maxHeldList {
				t.Fatalf("%d bytes are held: %v", list.held.Len(), err)
			}
		}
		if test.abandon {
			list.Abandon()
		}
		if err := printer.WriteJSON("test", test.errs); err != nil || printer.Stdout.Flush() != nil {
			t.Fatal(err)
		}
		var got struct {
			OK    bool      `json:"ok"`
			List  []*string `json:"list"`
			Count int
		}
		if err := json.Unmarshal(printed.Bytes(), &got); err != nil {
			t.Fatalf("%+v: %v", test, err)
		}
		if got.OK != (test.errs == nil) || len(got.List) != test.want || got.Count != test.items {
			t.Errorf("%+v: ok is %v, with %d items and the count %d", test, got.OK, len(got.List), got.Count)
		}
	}
}
