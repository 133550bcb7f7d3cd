package delegate

import (
	"net/netip"
	"testing"
)

func TestOneSourceCannotFillTheQueueForOthers(t *testing.T) {
	m := newWorkMeter(Hero)
	m.idleCores = 0 // The test takes each turn itself.
	flooder := netip.MustParsePrefix("192.0.2.1/32")
	var flood []*measurement
	for i := range maxWorkQueue + 1 {
		flood = append(flood, m.enqueue(&work{id: workID{1, byte(i)}}, flooder))
	}
	newcomer := m.enqueue(&work{id: workID{2}}, netip.MustParsePrefix("192.0.2.2/32"))
	for i, queued := range flood {
		if isBusy := code(queued.err) == "busy"; isBusy != (i >= maxWorkQueue-1) {
			t.Errorf("proof %d of the flood: %v", i, queued.err)
		}
	}
	if len(m.pending) != maxWorkQueue {
		t.Errorf("%d proofs are pending", len(m.pending))
	}
	if m.takeTurn() != flood[0] || m.takeTurn() != newcomer || m.takeTurn() != flood[1] {
		t.Error("the newcomer did not get the second turn")
	}
}

func TestWeakProofsDoNotPushOutGoodOnes(t *testing.T) {
	m := newWorkMeter(Hero)
	m.idleCores = 0
	record := func(id workID, bits int) {
		m.enqueue(&work{id: id}, netip.Prefix{})
		m.record(m.takeTurn(), bits)
	}
	record(workID{}, Hero)
	for i := range 2 * maxKnownWork {
		record(workID{1, byte(i), byte(i >> 8), byte(i >> 16)}, 0)
	}
	if m.good[workID{}] != Hero || len(m.weak) != maxKnownWork {
		t.Errorf("%d good and %d weak proofs are known", len(m.good), len(m.weak))
	}
}
