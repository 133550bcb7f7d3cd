package delegate

import "testing"

func TestStrangersCannotUseUpTheRoomForBodies(t *testing.T) {
	var b bodyBudget
	release, err := b.reserve(-1, 2*strangerBodies, false)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		length      int64
		known, fits bool
	}{{freeBody + 1, false, false}, {freeBody, false, true}, {4 << 20, true, true}} {
		if _, err := b.reserve(c.length, 4<<20, c.known); (err == nil) != c.fits {
			t.Errorf("%+v: %v", c, err)
		}
	}
	release()
	if _, err := b.reserve(4<<20, 4<<20, false); err != nil {
		t.Error(err)
	}
}
