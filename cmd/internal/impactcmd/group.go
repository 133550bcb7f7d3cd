// Package impactcmd holds the impact command.
package impactcmd

import "github.com/keyturn/keyturn/cmd/internal/app"

// A Group is this package's commands, within one run of the program.
type Group struct{ *app.App }

// New returns the commands for a run.
func New(a *app.App) *Group { return &Group{App: a} }
