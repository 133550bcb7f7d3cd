// Keyturn signs files and catalogs, verifies them offline, and rotates and
// revokes the keys. Run "keyturn help" for its commands.
package main

import (
	"os"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/cli"
	_ "github.com/keyturn/keyturn/cmd/internal/faststart"
)

func main() {
	fitAddressSpace()
	os.Exit(cli.Main(app.Options{}))
}
