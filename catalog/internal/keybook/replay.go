package keybook

import (
	"github.com/keyturn/keyturn/trust"
)

// Replay calls visit for each record of the history in order, with what it changed.
func (b *Book) Replay(visit func(*trust.Record, *trust.Review)) error {
	history := new(trust.History)
	for _, line := range b.historyLines() {
		record, err := trust.ParseRecord(line)
		if err != nil {
			return err
		}
		review, err := history.Review(record)
		if err != nil {
			return err
		}
		history, err = history.Extend(record)
		if err != nil {
			return err
		}
		visit(record, review)
	}
	return nil
}

// Record returns the change's record.
func (c *Change) Record() *trust.Record { return c.record }
