package ledger

import (
	"crypto/sha3"
	"errors"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

// An Event is what a caller says about an entry; a [Writer] adds the rest. Type
// and Actor are required. An empty string leaves its member null, unless a
// default is given here.
type Event struct {
	Type    string // dotted by convention; those starting "key.rotation." are reserved
	Actor   string
	Payload []byte // a JSON object, stored in its canonical form; {} by default

	EpisodeID     string // a fresh UUID by default
	CorrelationID string
	CausationID   string
	TraceID       string
	SpanID        string
	ValidFrom     string // the time of the append by default
	ValidTo       string

	Principal *Principal
}

// eventLine is an [Event] as JSON.
type eventLine struct {
	Type          string         `json:"event_type"`
	Actor         string         `json:"actor"`
	Payload       jsontext.Value `json:"payload"`
	EpisodeID     string         `json:"episode_id"`
	CorrelationID string         `json:"correlation_id"`
	CausationID   string         `json:"causation_id"`
	TraceID       string         `json:"trace_id"`
	SpanID        string         `json:"span_id"`
	ValidFrom     string         `json:"valid_from"`
	ValidTo       string         `json:"valid_to"`
}

// ParseEvent reads a JSON object with the members event_type and actor, and any
// of payload, episode_id, correlation_id, causation_id, trace_id, span_id,
// valid_from and valid_to. It refuses other members, and an event that
// [Writer.Append] would refuse on any chain. It copies what it keeps.
func ParseEvent(line []byte) (Event, error) {
	if len(line) > maxEntrySize {
		return Event{}, eventTooLarge()
	}
	if jsontext.Value(line).Kind() != '{' {
		err := eventError("an event must be a JSON object").
			WithHint(`give one object on each line; for a JSON array, use: jq -c ".[]" FILE`)
		return Event{}, mishap.Explain(err, line, "an event")
	}
	var l eventLine
	if err := json.Unmarshal(line, &l, json.RejectUnknownMembers(true)); err != nil {
		return Event{}, eventUnreadable(err)
	}
	event := Event{
		Type:          l.Type,
		Actor:         l.Actor,
		Payload:       l.Payload,
		EpisodeID:     l.EpisodeID,
		CorrelationID: l.CorrelationID,
		CausationID:   l.CausationID,
		TraceID:       l.TraceID,
		SpanID:        l.SpanID,
		ValidFrom:     l.ValidFrom,
		ValidTo:       l.ValidTo,
	}
	if err := event.checkNotReserved(); err != nil {
		return Event{}, err
	}
	if _, err := event.check(nil); err != nil {
		return Event{}, err
	}
	return event, nil
}

// eventUnreadable puts an error of the JSON library into a user's words.
func eventUnreadable(err error) error {
	if e, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return eventError("the event is not valid JSON at byte %d: %w", e.ByteOffset+1, e.Err)
	}
	e, ok := errors.AsType[*json.SemanticError](err)
	switch {
	case !ok:
		return eventError("the event is not valid JSON: %w", err)
	case errors.Is(err, json.ErrUnknownName):
		return eventError("an event has no member %.60q", e.JSONPointer.LastToken()).
			WithHint("check the spelling; data of your own belongs in payload")
	}
	return eventError("the event's %s must be a string", e.JSONPointer.LastToken())
}

func (v *Event) checkNotReserved() error {
	if strings.HasPrefix(v.Type, "key.rotation.") {
		return fault.New(fault.Malformed, "reserved-type", "the event type %.60q is reserved for key rotations", v.Type).
			WithHint("choose another type, or change keys with: keyturn chain rotate")
	}
	return nil
}

// check returns the canonical payload of an event that can be written. It notes
// rounded numbers in rounded, unless that is nil.
func (v *Event) check(rounded *rounding) ([]byte, error) {
	if v.Type == "" || v.Actor == "" {
		return nil, eventError("an event needs both an event_type and an actor")
	}
	size := 0
	for _, m := range [...]struct{ name, text string }{
		{name: "event_type", text: v.Type},
		{name: "actor", text: v.Actor},
		{name: "episode_id", text: v.EpisodeID},
		{name: "correlation_id", text: v.CorrelationID},
		{name: "causation_id", text: v.CausationID},
		{name: "trace_id", text: v.TraceID},
		{name: "span_id", text: v.SpanID},
		{name: "valid_from", text: v.ValidFrom},
		{name: "valid_to", text: v.ValidTo},
	} {
		if !utf8.ValidString(m.text) {
			return nil, eventError("the event's %s is not valid UTF-8", m.name)
		}
		size += len(m.text)
	}
	payload := v.Payload
	if len(payload) == 0 {
		payload = []byte("{}")
	}
	p := parser{writing: true, rounded: rounded}
	canonical, err := p.canonical(make([]byte, 0, len(payload)), payload)
	if err != nil {
		return nil, mishap.Explain(fault.From(err, fault.Malformed, "bad-payload"), payload, "a JSON payload")
	}
	if size+len(canonical) > maxEntrySize {
		return nil, eventTooLarge()
	}
	return canonical, nil
}

// draft fills in the members of e that do not depend on its place in a chain.
func (v *Event) draft(e *Entry, now time.Time) error { return v.draftNoting(e, now, nil) }

// draftNoting is draft that notes the payload's rounded numbers.
func (v *Event) draftNoting(e *Entry, now time.Time, rounded *rounding) error {
	payload, err := v.check(rounded)
	if err != nil {
		return err
	}
	*e = Entry{
		EventID:          newUUID(now),
		EpisodeID:        v.EpisodeID,
		EventType:        v.Type,
		SchemaVersion:    "1.0",
		ValidFrom:        v.ValidFrom,
		ValidTo:          nilIfEmpty(v.ValidTo),
		CausationID:      nilIfEmpty(v.CausationID),
		CorrelationID:    nilIfEmpty(v.CorrelationID),
		Actor:            v.Actor,
		TraceID:          nilIfEmpty(v.TraceID),
		SpanID:           nilIfEmpty(v.SpanID),
		Payload:          payload,
		PayloadHash:      Digest(sha3.Sum256(payload)).String(),
		SigFormatVersion: 1,
		HashAlg:          entryHashAlg,
	}
	if e.EpisodeID == "" {
		e.EpisodeID = newUUID(now)
	}
	if e.ValidFrom == "" {
		e.ValidFrom = formatTime(now)
	}
	if v.Principal != nil {
		return v.Principal.bind(e)
	}
	return nil
}

func nilIfEmpty(s string) *string {
	if s == "" {
		return nil
	}
	return new(s)
}

func eventError(format string, args ...any) *fault.Error {
	return fault.New(fault.Malformed, "bad-event", format, args...)
}

func eventTooLarge() *fault.Error {
	return fault.New(fault.Malformed, "too-large", "the entry would be larger than the limit of %d bytes", maxEntrySize).
		WithHint("keep large data elsewhere, and put its digest in the payload")
}
