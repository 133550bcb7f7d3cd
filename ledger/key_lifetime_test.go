package ledger_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
)

func TestKeyLifetimes(t *testing.T) {
	day := func(year int, month time.Month, n int) time.Time {
		return time.Date(year, month, n, 0, 0, 0, 0, time.UTC)
	}
	c := newFileCase(t, key.Ed25519, 0)
	b, last := c.key("b"), c.key("c")
	c.forge(c.a, "one", "paid", "{}", day(2020, 1, 1))
	c.forge(c.a, "one", "key.rotation.planned",
		fmt.Sprintf(`{"old_key_id":"one","new_key_id":"two","new_ed25519_pub":%q}`, writerEdHex(b)), day(2021, 1, 1))
	c.forge(b, "two", "key.rotation.complete", `{"old_key_id":"one","new_key_id":"two"}`, day(2021, 2, 1))
	c.forge(last, "three", "key.rotation.emergency", `{"old_key_id":"two","new_key_id":"three"}`, day(2022, 6, 1))
	pins := []ledger.Key{{Public: c.a.Public()}, {ID: "three", Public: last.Public()}}
	result, err := ledger.Verify(t.Context(), c, pins, ledger.VerifyOptions{Strictness: ledger.Strict})
	if err != nil {
		t.Fatal(err)
	}

	retired := result.RetiredKeys()
	if len(retired) != 2 || !retired[0].RetainUntil.Equal(day(2021, 4, 1)) || !retired[1].RetainUntil.Equal(day(2022, 8, 30)) {
		t.Errorf("the retired keys are %+v", retired)
	}
	rotation, err := ledger.LastRotation(t.Context(), c)
	if err != nil || rotation.Open || rotation.OldKeyID != "two" || !rotation.RetiredAt.Equal(day(2022, 6, 1)) {
		t.Errorf("the last rotation is %+v, %v", rotation, err)
	}
	for now, old := range map[time.Time]bool{day(2023, 6, 1): false, day(2023, 6, 2): true} {
		if warning := result.KeyAgeWarning(now); (warning != nil) != old {
			t.Errorf("on %s a verifier gets %v", now, warning)
		}
		if warning := c.writer(last).KeyAgeWarning(t.Context(), now, now); (warning != nil) != old {
			t.Errorf("on %s a writer gets %v", now, warning)
		}
	}
	if c.writer(c.key("unused")).KeyAgeWarning(t.Context(), day(2020, 1, 1), day(2021, 1, 2)) == nil {
		t.Error("a key that was made long ago draws no warning")
	}
	ranged, err := ledger.Verify(t.Context(), c, pins, ledger.VerifyOptions{To: 1})
	if warning := ranged.KeyAgeWarning(day(2030, 1, 1)); err != nil || warning != nil {
		t.Errorf("a range that ends under an earlier key gives %v, %v", warning, err)
	}
	if end := ledger.RetainUntil(day(9999, 12, 1)); end.Year() != 9999 {
		t.Errorf("JSON cannot spell %s", end)
	}
}
