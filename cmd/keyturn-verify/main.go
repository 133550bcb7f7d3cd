// Keyturn-verify checks files, checksum lists and atoms against their publisher's pin. It is
// "keyturn verify" alone, for installers: small, static, and with no keystore or network client.
package main

import (
	"os"

	_ "github.com/keyturn/keyturn/cmd/internal/faststart"
	"github.com/keyturn/keyturn/cmd/internal/verifycmd"
)

func main() { os.Exit(verifycmd.Main()) }
