package chaincmd

import (
	"context"
	"os"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/eventstream"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/ledger"
)

type appendResult struct {
	ledger.Receipt       // of the last entry
	Appended       int64 `json:"appended"`
}

func (a *Group) chainAppendCommand() *cobra.Command {
	var ref, payload string
	var stream, ack bool
	var event ledger.Event
	cmd := &cobra.Command{
		Use:   "append LEDGER --key KEY (--type TYPE --actor ACTOR | --stdin)",
		Short: "Append one entry, or a stream of them",
		Long: `Append returns once the entries are on disk, and starts the ledger if there is none. The key is
Ed25519, or the pair ed25519+ml-dsa-65.

With --stdin, each line is a JSON object of event_type, actor and payload. A file is checked whole
before anything is appended; a pipe is appended as it arrives, up to the first bad line.`,
		Example: `  keyturn chain append audit.jsonl --key audit --type deploy --actor ci --payload '{"version":"1.2.0"}'` +
			"\n  keyturn chain append audit.jsonl --key audit --stdin < events.jsonl",
		Args: cobra.ExactArgs(1),
		RunE: onChain(a, func(ctx context.Context, c chain, out *appendResult) (err error) {
			if event.Payload, err = readPayload(payload); err != nil {
				return err
			}
			if described := event.Type + event.Actor + payload + event.CorrelationID + event.CausationID + event.EpisodeID; stream && described != "" {
				return app.Usage("with --stdin, each line gives its own type, actor, payload and ids")
			} else if !stream && (event.Type == "" || event.Actor == "") {
				return app.Usage("give --type and --actor, or --stdin")
			}
			signer, err := a.Signer(ctx, ref)
			if err != nil {
				return err
			}
			run := &appendRun{app: a, out: out, ack: ack}
			run.writer, err = ledger.NewWriter(c, signer, ledger.WriterOptions{Warn: run.warn})
			if err != nil {
				return err
			}
			if stream {
				err = run.appendStdin(ctx)
			} else {
				err = run.appendBatch(ctx, eventstream.Batch{Events: []ledger.Event{event}})
			}
			a.showAppended(out, stream, ack, err)
			return err
		}),
	}
	app.AddKeyFlag(cmd, &ref)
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

// maxRoundingWarnings bounds the warnings of a stream, which are held until it ends.
const maxRoundingWarnings = 100

// An appendRun is the state of one chain append.
type appendRun struct {
	app    *Group
	writer *ledger.Writer
	out    *appendResult
	ack    bool

	lines   []int // where on stdin each event of the current batch came from
	rounded int   // events that have had a number rounded
}

func (r *appendRun) appendStdin(ctx context.Context) error {
	debug.SetGCPercent(200)  // the heap is a few batches, and mostly garbage
	_ = r.writer.Attach(ctx) // the first append reports a ledger that cannot be written
	err := eventstream.Read(os.Stdin, "stdin", eventstream.Sink{
		Check: r.writer.CheckSize,
		Write: func(batch eventstream.Batch) error { return r.appendBatch(ctx, batch) },
	})
	if more := r.rounded - maxRoundingWarnings; more > 0 {
		r.app.Alert(fault.New(fault.Malformed, "number-rounded", "numbers were also rounded in %s", app.Count(more, "later event")))
	}
	return err
}

func (r *appendRun) appendBatch(ctx context.Context, batch eventstream.Batch) error {
	r.lines = batch.Lines
	receipts, err := r.writer.Append(ctx, batch.Events...)
	for _, receipt := range receipts {
		r.out.Receipt = receipt
		r.out.Appended++
		if r.ack {
			r.app.Say("%d %s", receipt.Sequence, receipt.EventID)
		}
	}
	_ = r.app.Stdout.Flush() // finish reports a failure
	return err
}

// warn prints a writer's warning, with the line of stdin that it is about.
func (r *appendRun) warn(w *fault.Error) {
	if w.Code != "number-rounded" || r.lines == nil {
		r.app.Alert(w)
		return
	}
	r.rounded++
	if r.rounded <= maxRoundingWarnings {
		position := max(w.Line, 1) // the only event of a batch has no position
		r.app.Alert(w.At("stdin", r.lines[position-1]))
	}
}

func readPayload(flag string) ([]byte, error) {
	path, ok := strings.CutPrefix(flag, "@")
	if !ok {
		return []byte(flag), nil
	}
	return app.ParseFile(path, 8<<20, func(data []byte) ([]byte, error) {
		decoded, _, err := text.Decode(data)
		return decoded, err
	})
}

func (a *Group) LedgerWriter(ctx context.Context, c chain, ref string) (*ledger.Writer, error) {
	signer, err := a.Signer(ctx, ref)
	if err != nil {
		return nil, err
	}
	w, err := ledger.NewWriter(c.Store, signer, ledger.WriterOptions{Warn: func(w *fault.Error) { a.Alert(w) }})
	if err != nil {
		return nil, err
	}
	_ = w.Attach(ctx) // the first append reports a ledger that cannot be written
	return w, nil
}

func (a *Group) showAppended(out *appendResult, stream, ack bool, err error) {
	switch {
	case err != nil && out.Appended == 1:
		a.Tell(app.Plain, "Only 1 event was appended, as sequence %d. No later one was acknowledged.", out.Sequence)
	case err != nil && out.Appended > 0:
		a.Tell(app.Plain, "The first %d events were appended, up to sequence %d. No later one was acknowledged.", out.Appended, out.Sequence)
	case err != nil && stream && fault.From(err, fault.Signing, "").Code != "outcome-unknown":
		a.Tell(app.Plain, "No event was appended.")
	case err != nil || ack:
	case !stream:
		a.Say("Appended sequence %d.", out.Sequence)
	case out.Appended == 0:
		a.Say("Appended nothing: there were no events.")
	default:
		a.Say("Appended %s, up to sequence %d.", entries(out.Appended), out.Sequence)
	}
}
