package chaincmd

import (
	"context"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/ledger"
)

// warnIfKeyIsOld warns whoever appends with the key keyRef that it is due for rotation.
func (a *Group) warnIfKeyIsOld(ctx context.Context, c Chain, w *ledger.Writer, keyRef string) {
	if fsx.IsStream(c.name) {
		return // an append refuses a pipe, and reading one would wait
	}
	entry, _ := a.SigningKey(keyRef) // it has just been unlocked; without it, the ledger's dates decide
	if warning := w.KeyAgeWarning(ctx, entry.CreatedAt, core.Now()); warning != nil {
		a.Warn(warning)
	}
}

// showKeyLifetimes prints when each retired key's retention ends, and returns those keys.
// It warns if the last key is due for rotation.
func (a *Group) showKeyLifetimes(c Chain, r ledger.Result) []ledger.RetiredKey {
	now := core.Now()
	retired := r.RetiredKeys()
	for _, k := range retired {
		verb := "end"
		if now.After(k.RetainUntil) {
			verb = "ended"
		}
		a.Say("%s%s was retired on %s; its 90 days of retention %s on %s",
			core.Indent, k.Key.ID, app.Date(k.RetiredAt), verb, app.Date(k.RetainUntil))
	}
	if warning := r.KeyAgeWarning(now); warning != nil {
		a.Warn(warning.At(c.name, 0))
	}
	return retired
}
