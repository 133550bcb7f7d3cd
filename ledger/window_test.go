package ledger

import (
	"testing"
	"time"

	"github.com/go-json-experiment/json"
)

func TestWindow(t *testing.T) {
	a, b, c := verifyKey("a"), verifyKey("b"), verifyKey("c")
	// a signs 1 to 3, b 4 to 7, and c, after an emergency, 8 and 9.
	chain := new(verifyChain).events(a, 2).rotate(a, b).events(b, 3).emergency(b, c).events(c, 1)
	calm := &verifyChain{lines: chain.lines[:7]}
	backdated := new(verifyChain).events(a, 2)
	backdated.clock = verifyEpoch
	backdated.rotate(a, b).events(b, 3).clock = verifyMinute(8)
	backdated.emergency(b, c)
	// a's thief runs the clock ahead, b takes over at minute 3, and is stolen in turn.
	ahead := &verifyChain{clock: time.Date(10001, 1, 1, 0, 0, 0, 0, time.UTC)}
	ahead.events(a, 2).rotation(b, typeEmergency, rotationPayload{OldKeyID: "a", NewKeyID: "b", EffectiveAt: formatTime(verifyMinute(3))}).events(b, 2)
	head := func(size, minute int64) *Head {
		return treeMust(SignHead(t.Context(), chain.source(), b, "b", size, verifyMinute(minute)))
	}
	all := verifyPins(a, b, c)
	for name, tt := range map[string]struct {
		chain *verifyChain
		pins  []Key
		since int64
		head  *Head
		want  Window
	}{
		"the outgoing key's whole reign":   {chain, all, 6, nil, Window{4, 7, false, 6}},
		"no emergency":                     {calm, all, 6, nil, Window{4, 7, true, 6}},
		"nothing admits to being late":     {calm, all, 99, nil, Window{4, 7, true, 0}},
		"an earlier key was in use":        {chain, all, 2, nil, Window{1, 7, false, 2}},
		"a thief's own backdated bridge":   {backdated, verifyPins(a, c), 6, nil, Window{1, 7, false, 0}},
		"stolen after the emergency":       {chain, all, 9, nil, Window{4, 9, true, 9}},
		"a head from before":               {chain, all, 7, head(5, 5), Window{6, 7, false, 7}},
		"a head from after":                {chain, all, 7, head(5, 7), Window{4, 7, false, 7}},
		"a head over the whole reign":      {chain, all, 8, head(7, 7), Window{}},
		"a head over a chain that differs": {backdated, all, 7, head(5, 5), Window{4, 8, true, 8}},
		"a failed chain":                   {chain.edited(7, "read", "x"), all, 6, nil, Window{4, 6, true, 6}},
		"a failure after the emergency":    {chain.edited(9, "read", "x"), all, 6, nil, Window{4, 8, true, 6}},
		"a clock that was run ahead":       {ahead, all, 4, nil, Window{1, 5, true, 1}},
		"an empty chain":                   {new(verifyChain), all, 6, nil, Window{Open: true}},
	} {
		result, err := Verify(t.Context(), tt.chain.source(), tt.pins, VerifyOptions{CompromisedSince: verifyMinute(tt.since), Head: tt.head})
		if *result.Window != tt.want {
			t.Errorf("%s: got %+v (%v), want %+v", name, *result.Window, err, tt.want)
		}
		if _, err := json.Marshal(result); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestWindowOfARangeStaysOpen(t *testing.T) {
	a, b, c := verifyKey("a"), verifyKey("b"), verifyKey("c")
	chain := new(verifyChain).events(a, 1).emergency(a, b).events(b, 2).emergency(b, c)
	result := verifyExpect(t, chain.source(), verifyPins(a, b, c), VerifyOptions{To: 3, CompromisedSince: verifyEpoch}, "", 0)
	if want := (Window{1, 3, true, 1}); *result.Window != want {
		t.Errorf("got %+v, want %+v", *result.Window, want)
	}
}
