package cli

import (
	"context"
	"os"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/eventstream"
	"github.com/keyturn/keyturn/internal/text"
	"github.com/keyturn/keyturn/ledger"
)

type appendResult struct {
	ledger.Receipt       // of the last entry
	Appended       int64 `json:"appended"`
}

func (a *app) chainAppendCommand() *cobra.Command {
	var ref, payload string
	var stream, ack bool
	var event ledger.Event
	cmd := &cobra.Command{
		Use:   "append LEDGER --key KEY (--type TYPE --actor ACTOR | --stdin)",
		Short: "Append one entry, or a stream of them",
		Long: `Append returns once the entries are on disk, and starts the ledger if there is none. The key is
Ed25519, or the pair ed25519+ml-dsa-65.

With --stdin, each line is a JSON object of event_type, actor and payload. A file is checked whole
before anything is appended; a pipe is appended as it arrives, up to the first bad line's batch.`,
		Example: `  keyturn chain append audit.jsonl --key audit --type deploy --actor ci --payload '{"version":"1.2.0"}'` +
			"\n  keyturn chain append audit.jsonl --key audit --stdin < events.jsonl",
		Args: cobra.ExactArgs(1),
		RunE: onChain(a, func(ctx context.Context, c chain, out *appendResult) (err error) {
			if event.Payload, err = readPayload(payload); err != nil {
				return err
			}
			if described := event.Type + event.Actor + payload + event.CorrelationID + event.CausationID + event.EpisodeID; stream && described != "" {
				return usage("with --stdin, each line gives its own type, actor, payload and ids")
			} else if !stream && (event.Type == "" || event.Actor == "") {
				return usage("give --type and --actor, or --stdin")
			}
			w, err := a.ledgerWriter(ctx, c, ref)
			if err != nil {
				return err
			}
			write := func(events []ledger.Event) error {
				receipts, err := w.Append(ctx, events...)
				for _, r := range receipts {
					if out.Receipt, out.Appended = r, out.Appended+1; ack {
						a.say("%d %s", r.Sequence, r.EventID)
					}
				}
				_ = a.stdout.Flush() // finish reports a failure
				return err
			}
			if stream {
				debug.SetGCPercent(200) // the heap is a few batches, and mostly garbage
				err = eventstream.Read(os.Stdin, "stdin", write)
			} else {
				err = write([]ledger.Event{event})
			}
			a.showAppended(out, stream, ack, err)
			return err
		}),
	}
	addKeyFlag(cmd, &ref)
	flags := cmd.Flags()
	flags.StringVar(&event.Type, "type", "", "the event's `TYPE`, such as deploy.finished")
	flags.StringVar(&event.Actor, "actor", "", "the `ACTOR` who caused it")
	flags.StringVar(&payload, "payload", "", "a `JSON` object, or @FILE")
	flags.StringVar(&event.CorrelationID, "correlation-id", "", "an `ID` that related entries share, across nodes too")
	flags.StringVar(&event.CausationID, "causation-id", "", "the `ID` of the entry that caused this one")
	flags.StringVar(&event.EpisodeID, "episode-id", "", "the `ID` of the episode (default: a new one)")
	flags.BoolVar(&stream, "stdin", false, "read events as JSON Lines")
	flags.BoolVar(&ack, "ack", false, "print each entry's sequence and event id once it is on disk")
	return cmd
}

func readPayload(flag string) ([]byte, error) {
	path, ok := strings.CutPrefix(flag, "@")
	if !ok {
		return []byte(flag), nil
	}
	return parseFile(path, 8<<20, func(data []byte) ([]byte, error) {
		decoded, _, err := text.Decode(data)
		return decoded, err
	})
}

func (a *app) ledgerWriter(ctx context.Context, c chain, ref string) (*ledger.Writer, error) {
	signer, err := a.signer(ctx, ref)
	if err != nil {
		return nil, err
	}
	return ledger.NewWriter(c.Store, signer, ledger.WriterOptions{Warn: func(w *fault.Error) { a.alert(w) }})
}

func (a *app) showAppended(out *appendResult, stream, ack bool, err error) {
	switch {
	case err != nil && out.Appended > 0:
		a.tell(plain, "The first %d events were appended, up to sequence %d. No later one was acknowledged.", out.Appended, out.Sequence)
	case err != nil || ack:
	case !stream:
		a.say("Appended sequence %d.", out.Sequence)
	case out.Appended == 0:
		a.say("Appended nothing: there were no events.")
	default:
		a.say("Appended %s, up to sequence %d.", entries(out.Appended), out.Sequence)
	}
}
