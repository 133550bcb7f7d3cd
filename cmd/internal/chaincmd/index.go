package chaincmd

import (
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/ledger"
)

// An indexFlag says where the indexes of long ledgers are kept.
type indexFlag struct{ dir string }

func (f *indexFlag) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.dir, "index", "",
		"keep the index of a long ledger in the folder `DIR` (default: cache/ledgers in keyturn's home)")
}

// index returns one that keeps nothing if there is neither a flag nor a home.
func (f *indexFlag) index() ledger.Index {
	if f.dir != "" {
		return ledger.Index{Dir: f.dir}
	}
	home, err := settings.Home()
	if err != nil {
		return ledger.Index{}
	}
	return ledger.Index{Dir: filepath.Join(home, "cache", "ledgers")}
}
