package text

import (
	"errors"
	"strings"
	"testing"
	"time"
)

var times = map[string]string{
	"2026-05-24":                     "2026-05-24T00:00:00Z",
	" 2026-05-24t13:30:00z\r\n":      "2026-05-24T13:30:00Z",
	"2026-05-24  13:30:00.25 +02:00": "2026-05-24T11:30:00.25Z",
	"2026-05-24T23:30:00-0130":       "2026-05-25T01:00:00Z",
	"2026-05-24 13:30:00+02":         "2026-05-24T11:30:00Z",
}

func TestParseTime(t *testing.T) {
	for s, want := range times {
		if got, err := ParseTime(s); err != nil || got.Format(time.RFC3339Nano) != want || got.Location() != time.UTC {
			t.Errorf("ParseTime(%q) = %v, %v", s, got, err)
		}
	}
	for s, says := range map[string]string{
		"2026-05-24T13:30:00": "ambiguous", "2026-05-24 13:30:00.5": "ambiguous",
		"": "not a date", "2026-02-30": "not a date", "05/06/2026": "not a date", "2026-05-24T": "not a date",
		"2026-05-24 13:30:0 0Z": "not a date", "9999-12-31T23:59:59-01:00": "not a date",
	} {
		if _, err := ParseTime(s); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("ParseTime(%q): %v", s, err)
		}
	}
}

func FuzzParseTime(f *testing.F) {
	for s := range times {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, s string) {
		if got, err := ParseTime(s); err == nil {
			if again, err := ParseTime(got.Format(time.RFC3339Nano)); err != nil || !again.Equal(got) {
				t.Fatalf("%v reads back as %v, %v", got, again, err)
			}
		}
	})
}

func TestParseRFC3339(t *testing.T) {
	for _, s := range []string{"2026-05-24T13:30:00Z", "2026-05-24T13:30:00.25-23:59", "2026-05-24T03:30:00+00:00"} {
		if _, err := ParseRFC3339(s); err != nil {
			t.Errorf("%s: %v", s, err)
		}
	}
	for _, s := range []string{
		"", "2026-05-24", "2026-05-24T13:30:00,5Z", "2026-05-24T3:30:00Z", "2026-05-24T13:30:00+24:00",
		"2026-05-24T13:30:00+01:60", "2026-05-24T13:30:00+0100", "2026-05-24 13:30:00Z", "2026-02-30T13:30:00Z",
	} {
		if _, err := ParseRFC3339(s); err == nil {
			t.Errorf("%q was accepted", s)
		}
	}
}

func TestParseTimeRefusesAnOffsetThatCannotBe(t *testing.T) {
	for _, s := range []string{"2026-05-24T13:30:00+24:00", "2026-05-24T13:30:00-0160", "2026-05-24 13:30:00 +24"} {
		if _, err := ParseTime(s); err == nil {
			t.Errorf("%q was accepted", s)
		}
	}
}

func TestParseISO8601(t *testing.T) {
	noon := time.Date(2026, 5, 24, 12, 0, 0, 0, time.UTC)
	for s, want := range map[string]time.Time{
		"2026-05-24T12:00:00Z":        noon,
		"2026-05-24t12:00:00z":        noon,
		"2026-05-24T12:00:00+0000":    noon,
		"2026-05-24T14:00:00+02":      noon,
		"20260524T120000Z":            noon,
		"20260524T063000-0530":        noon,
		"2026-05-24T12:00Z":           noon,
		"20260524T12Z":                noon,
		"2026-05-24T12:00:00,5Z":      noon.Add(time.Second / 2),
		"20260524T130000.250000+0100": noon.Add(time.Second / 4),
	} {
		if got, err := ParseISO8601(s); err != nil || !got.Equal(want) {
			t.Errorf("%s: got %v, %v", s, got, err)
		}
		if got, err := ParseTime(s); err != nil || !got.Equal(want) {
			t.Errorf("as a flag, %s: got %v, %v", s, got, err)
		}
	}
	for _, s := range []string{
		"", "2026-05-24", "2026-0524T12:00:00Z", "2026-05-24T12:0000Z", "2026-05-24T12:30,5Z", "2026-05-24T2:00:00Z",
		"20260230T120000Z", "20260524T120000+2400", "20260524T120000+0160", "2026-05-24T24:00:00Z",
		"2026-05-24 12:00:00Z", "2026-W21-7T12:00:00Z", "20260524T120000Z\n", "20260230T120000",
	} {
		if _, err := ParseISO8601(s); err == nil || errors.Is(err, ErrNoOffset) {
			t.Errorf("%q: got %v", s, err)
		}
	}
	if _, err := ParseISO8601("20260524T120000"); !errors.Is(err, ErrNoOffset) {
		t.Errorf("a time without an offset: got %v", err)
	}
}
