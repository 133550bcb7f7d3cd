package ledger_test

import (
	"strings"
	"testing"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/internal/ledgertest"
)

// failingOver returns a store that loses its last entries just before its first write, as a
// database does when a standby that lags takes over. Then other writers get their turn.
func (c *fileCase) failingOver(lost int, others func()) ledger.Store {
	done := false
	return rotateRace{c.Store, func() {
		if done {
			return
		}
		done = true
		lines := ledgertest.Lines(c.t, c)
		c.write(strings.Join(lines[:len(lines)-lost], "\n") + "\n")
		others()
	}}
}

func TestRotateRerunAcrossAFailover(t *testing.T) {
	for name, test := range map[string]struct {
		lost     int
		appender string // the key that appends three entries after the failover
		want     string
	}{
		"all is lost":                     {2, "", "paid planned complete"},
		"the old key goes on":             {2, "a", "paid paid paid paid planned complete"},
		"the completion is lost":          {1, "", "paid planned complete"},
		"the new key goes on, unfinished": {1, "b", "paid planned paid paid paid complete"},
	} {
		t.Run(name, func(t *testing.T) {
			c := newFileCase(t, key.Ed25519, 1)
			b := c.key("b")
			c.writes(2, c.rotation(c.a, b))
			w := ledgertest.Writer(t, c.failingOver(test.lost, func() {
				if test.appender != "" {
					ledgertest.Append(t, c.writer(c.key(test.appender)), 3)
				}
			}), c.a)
			receipts := c.writes(test.lost, func() ([]ledger.Receipt, error) { return w.Rotate(t.Context(), b, c.pinned()) })
			ledgertest.Intact(t, c, receipts, c.a)
			if c.types() != test.want {
				t.Errorf("the chain is %s", c.types())
			}
		})
	}
}

func TestEmergencyRerunAcrossAFailover(t *testing.T) {
	for appended := range 3 {
		c := newFileCase(t, key.Ed25519, 1)
		b := c.key("b")
		c.writes(1, c.emergency(c.a, b))
		store := c.failingOver(1, func() {
			for range appended {
				ledgertest.Append(t, c.writer(c.a), 1)
			}
		})
		receipts := c.writes(1, func() ([]ledger.Receipt, error) {
			return ledger.Emergency(t.Context(), store, c.a.Public(), b, ledger.EmergencyOptions{IncidentID: "INC-7"})
		})
		ledgertest.Intact(t, c, receipts, c.a, b)
	}
}
