package delegate

import "testing"

func TestStrangersCannotUseUpTheRoomForBodies(t *testing.T) {
	var b bodyBudget
	fits := func(size int64, known bool) bool {
		account := b.open(known)
		defer account.close()
		return account.grow(size) == nil
	}
	large := b.open(false)
	if !fits(4<<20, false) {
		t.Error("a body that has not arrived holds room")
	}
	if err := large.grow(2 * strangersBudget); err != nil {
		t.Fatal(err)
	}
	if fits(maxFreeBody+1, false) || !fits(maxFreeBody, false) || !fits(4<<20, true) {
		t.Error("only a stranger's large body should be turned away")
	}
	large.close()
	if !fits(4<<20, false) {
		t.Error("the room was not given back")
	}
}
