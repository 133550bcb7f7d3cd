package trust

import "testing"

func TestLedgerPurposes(t *testing.T) {
	for purpose, want := range map[string]struct{ signsLedgers, freeForm bool }{
		"ledger":         {signsLedgers: true},
		"ledger:audit":   {signsLedgers: true},
		"audit":          {freeForm: true},
		"audit-log":      {freeForm: true},
		"ledgers":        {freeForm: true},
		"publisher":      {},
		"Publisher":      {},
		"artifact:packs": {},
		"revocations":    {},
		"revoke":         {},
		"request":        {},
	} {
		a := Anchor{Purposes: []string{purpose}}
		if a.SignsLedgers() != want.signsLedgers || a.HasOnlyFreeFormPurposes() != want.freeForm {
			t.Errorf("%s: signs ledgers %v, free-form %v", purpose, a.SignsLedgers(), a.HasOnlyFreeFormPurposes())
		}
	}
}
