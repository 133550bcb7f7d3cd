package cli

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/internal/keynote"
	"github.com/keyturn/keyturn/internal/settings"
	"github.com/keyturn/keyturn/keystore"
)

// A keyRequest is a command that stores a key and registers it, as it was typed.
// It tells a second run of that command from a run of another.
type keyRequest struct {
	command string // such as "new"
	args    []string
	flags   []string // without those that all commands have, such as --json
}

type keyRequestKey struct{}

// keepRequest puts a command's request into its context, for [app.keyNote].
func keepRequest(cmd *cobra.Command, args []string) {
	request := keyRequest{command: cmd.Name(), args: args}
	cmd.LocalNonPersistentFlags().VisitAll(func(f *pflag.Flag) {
		if f.Changed {
			request.flags = append(request.flags, "--"+f.Name+"="+f.Value.String())
		}
	})
	cmd.SetContext(context.WithValue(cmd.Context(), keyRequestKey{}, request))
}

func requestIn(ctx context.Context) keyRequest {
	request, _ := ctx.Value(keyRequestKey{}).(keyRequest)
	return request
}

// keyNote returns the note of the running command, for the catalog at root.
func (a *app) keyNote(ctx context.Context, root string) (keynote.Note, error) {
	home, err := settings.Home()
	if err != nil {
		return keynote.Note{}, err
	}
	store, err := a.keys()
	if err != nil {
		return keynote.Note{}, err
	}
	request := requestIn(ctx)
	words := append(append([]string{request.command}, request.args...), request.flags...)
	return keynote.For(home, store, root, words)
}

// endRequest clears the note once the user has been told the result.
func (a *app) endRequest(note keynote.Note) {
	if a.stdout.Flush() == nil { // finish reports a failure
		note.Clear()
	}
}

// earlierKey returns the key that an earlier run of the request stored, if that
// can be told without running it again.
func (r keyRequest) earlierKey(note keynote.Note, b *keybook.Book) (keystore.Entry, bool) {
	for _, entry := range note.Made() {
		if r.command != "new" {
			if b.Mentions(entry.Public.ID()) {
				return entry, true
			}
			continue
		}
		name := entry.Public.ID()
		if len(r.args) > 0 {
			name = r.args[0]
		}
		if strings.EqualFold(entry.Name, name) {
			return entry, true
		}
	}
	return keystore.Entry{}, false
}

// importedBefore returns the key that an import was refused for, if an earlier
// run of the same request stored it.
func importedBefore(note keynote.Note, err error) (keystore.Entry, bool) {
	e, ok := errors.AsType[*fault.Error](err)
	if !ok || e.Code != "duplicate-key" {
		return keystore.Entry{}, false
	}
	for _, entry := range note.Made() {
		if strings.HasPrefix(e.Message, entry.Public.ID()) {
			return entry, true
		}
	}
	return keystore.Entry{}, false
}
