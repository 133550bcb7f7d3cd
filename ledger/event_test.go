package ledger_test

import (
	"reflect"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/internal/ledgertest"
)

const eventFull = `{"event_type":"t","actor":"a","payload":{"n": 1.0},"episode_id":"e","correlation_id":"co",
	"causation_id":"ca","trace_id":"tr","span_id":"s","valid_from":"f","valid_to":null}`

func TestParseEvent(t *testing.T) {
	line := []byte(eventFull)
	got, err := ledger.ParseEvent(line)
	clear(line)
	want := ledger.Event{
		Type: "t", Actor: "a", Payload: []byte(`{"n": 1.0}`), EpisodeID: "e",
		CorrelationID: "co", CausationID: "ca", TraceID: "tr", SpanID: "s", ValidFrom: "f",
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	for line, reason := range map[string]string{
		``:                                  "JSON object",
		`null`:                              "JSON object",
		`{"event_type":"t"}`:                "actor",
		`{"event_type":"t","actor":"a"} {}`: "byte 32",
		`{"event_type":"t","actor":7}`:      "actor must be a string",
		`{"event_type":"t","actor":"a","actor":"b"}`:      "duplicate",
		`{"event_type":"t","actor":"a","sequence":1}`:     `no member "sequence"`,
		`{"event_type":"t","actor":"a","payload":null}`:   "JSON object",
		`{"event_type":"t","actor":"\ud800"}`:             "surrogate",
		`{"event_type":"key.rotation.other","actor":"a"}`: "reserved",
		"{" + strings.Repeat(" ", ledger.MaxWrittenSize):  "limit",
	} {
		if _, err := ledger.ParseEvent([]byte(line)); err == nil || fault.All(err)[0].Kind != fault.Malformed || !strings.Contains(err.Error(), reason) {
			t.Errorf("%.60s gave %v, want %q", line, err, reason)
		}
	}
}

func TestAppendRefusesBadEvents(t *testing.T) {
	payload := func(s string) ledger.Event { return ledger.Event{Type: "t", Actor: "a", Payload: []byte(s)} }
	principal := func(p ledger.Principal) ledger.Event { return ledger.Event{Type: "t", Actor: "a", Principal: &p} }
	claims := func(s string) ledger.Event { return principal(ledger.Principal{KeyID: "k", Claims: []byte(s)}) }
	c := newFileCase(t, key.Ed25519, 0)
	for i, event := range []ledger.Event{
		{Type: "t"}, {Actor: "a"}, {Type: "t", Actor: "\xff"}, {Type: "key.rotation.planned", Actor: "a"},
		payload(`[]`), payload(`{`), payload(`{"a":NaN}`), payload(`{"a":1e400}`), payload(`{"a":"\ud800"}`), payload(`{"a":1,"a":2}`),
		payload(`{"a":"` + strings.Repeat("é", ledger.MaxWrittenSize/4) + `"}`),
		principal(ledger.Principal{}),
		principal(ledger.Principal{KeyID: "\xff"}),
		principal(ledger.Principal{KeyID: "k", Identity: "alice", Key: make([]byte, 31)}),
		principal(ledger.Principal{KeyID: "k", Identity: strings.Repeat("a", 2049), Key: make([]byte, 32)}),
		claims(`[]`), claims(`{"iat":1.5}`), claims(`{"exp":9007199254740992}`), claims(`{"aud":[-9007199254740992]}`),
		claims(`{"iss":"a","iss":"b"}`), claims(`{"sub":"` + strings.Repeat("a", 16384) + `"}`),
	} {
		_, err := c.writer(c.a).Append(t.Context(), ledgertest.Events(1)[0], event)
		if all := fault.All(err); len(all) != 1 || all[0].Kind != fault.Malformed || all[0].Line != 2 || c.folder() != nil {
			t.Fatalf("event %d gave %v", i, err)
		}
	}
}

func FuzzParseEvent(f *testing.F) {
	f.Add([]byte(eventFull))
	f.Add([]byte(`{"event_type":"\u0000","actor":"é","payload":{"b":[1E2,-0],"a":"\ud83d\ude00"}}`))
	f.Fuzz(func(t *testing.T, line []byte) {
		event, err := ledger.ParseEvent(line)
		if err != nil {
			return
		}
		c := newFileCase(t, key.Ed25519, 0)
		receipts, err := c.writer(c.a).Append(t.Context(), event)
		if err != nil {
			t.Fatal(err)
		}
		if e := ledgertest.Intact(t, c, receipts, c.a)[0]; e.EventType != event.Type || e.Actor != event.Actor {
			t.Errorf("wrote %s", c.read())
		}
	})
}
