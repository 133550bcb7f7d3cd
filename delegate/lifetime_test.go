package delegate

import (
	"testing"
	"time"
)

func TestAPolicyCapsAPermitsLifetime(t *testing.T) {
	session := newSession() // Its Permit lasts an hour.
	sealed := must(session.Seal(t.Context(), []byte(`{"@context":"https://schema.org","@type":"Note"}`), time.Time{}))
	now := epoch.Add(59 * time.Minute)
	for limit, want := range map[time.Duration]string{
		0:                            "",
		time.Hour:                    "",
		time.Hour - time.Millisecond: "permit-too-long",
		-time.Hour:                   "permit-too-long",
	} {
		v := verifierAt(&now, Config{MaxPermitLifetime: limit})
		for range 2 {
			if _, err := v.Verify(signed(session, now)); code(err) != want {
				t.Errorf("a request under a cap of %s: %v", limit, err)
			}
		}
		if _, _, err := v.Open(sealed); code(err) != want {
			t.Errorf("an envelope under a cap of %s: %v", limit, err)
		}
	}
	if err := (Config{MaxPermitLifetime: -time.Hour}).Check(); code(err) != "bad-lifetime" {
		t.Errorf("a negative cap: %v", err)
	}
}

func TestTheCapHoldsForACachedPermit(t *testing.T) {
	now := epoch
	session := newSession()
	v := verifierAt(&now, Config{})
	must(v.Verify(signed(session, now)))
	v.cfg.MaxPermitLifetime = time.Minute
	if _, err := v.Verify(signed(session, now)); code(err) != "permit-too-long" || len(v.known) != 1 {
		t.Errorf("got %v, with %d Permits cached", err, len(v.known))
	}
}
