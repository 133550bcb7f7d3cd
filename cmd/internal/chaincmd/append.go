package chaincmd

import (
	"context"
	"os"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/eventstream"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/ledger"
)

// maxRoundingWarnings bounds the warnings of a stream, which are held until it ends.
const maxRoundingWarnings = 100

type appendFlags struct {
	key     string
	event   ledger.Event // without its payload
	payload string
	stdin   bool
	ack     bool
}

type appendResult struct {
	ledger.Receipt       // of the last entry
	Appended       int64 `json:"appended"`
}

func (a *Group) appendCommand() *cobra.Command {
	var f appendFlags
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
		RunE: onChain(a, func(ctx context.Context, c Chain, out *appendResult) error {
			return a.runAppend(ctx, c, f, out)
		}),
	}
	app.AddKeyFlag(cmd, &f.key)
	flags := cmd.Flags()
	flags.StringVar(&f.event.Type, "type", "", "the event's `TYPE`, such as deploy.finished")
	flags.StringVar(&f.event.Actor, "actor", "", "the `ACTOR` who caused it")
	flags.StringVar(&f.payload, "payload", "", "a `JSON` object, or @FILE")
	flags.StringVar(&f.event.CorrelationID, "correlation-id", "", "an `ID` that related entries share, across nodes too")
	flags.StringVar(&f.event.CausationID, "causation-id", "", "the `ID` of the entry that caused this one")
	flags.StringVar(&f.event.EpisodeID, "episode-id", "", "the `ID` of the episode (default: a new one)")
	flags.BoolVar(&f.stdin, "stdin", false, "read events as JSON Lines")
	flags.BoolVar(&f.ack, "ack", false, "print each entry's sequence and event id once it is on disk")
	return cmd
}

func (f *appendFlags) check() error {
	e := f.event
	describesEvent := e.Type+e.Actor+f.payload+e.CorrelationID+e.CausationID+e.EpisodeID != ""
	if f.stdin && describesEvent {
		return core.Usage("with --stdin, each line gives its own type, actor, payload and ids")
	}
	if !f.stdin && (e.Type == "" || e.Actor == "") {
		return core.Usage("give --type and --actor, or --stdin")
	}
	return nil
}

func readPayload(flag string) ([]byte, error) {
	path, isFile := strings.CutPrefix(flag, "@")
	if !isFile {
		return []byte(flag), nil
	}
	return core.ParseFile(path, 8<<20, func(data []byte) ([]byte, error) {
		decoded, _, err := text.Decode(data)
		return decoded, err
	})
}

func (a *Group) runAppend(ctx context.Context, c Chain, f appendFlags, out *appendResult) error {
	payload, err := readPayload(f.payload)
	if err != nil {
		return err
	}
	if err := f.check(); err != nil {
		return err
	}
	signer, err := a.Signer(ctx, f.key)
	if err != nil {
		return err
	}
	run := &appendRun{app: a, flags: f, out: out}
	run.writer, err = ledger.NewWriter(c, signer, ledger.WriterOptions{Warn: run.warn})
	if err != nil {
		return err
	}
	a.warnIfKeyIsOld(ctx, c, run.writer, f.key)
	if f.stdin {
		err = run.appendStdin(ctx)
	} else {
		event := f.event
		event.Payload = payload
		err = run.appendBatch(ctx, eventstream.Batch{Events: []ledger.Event{event}})
	}
	if err != nil {
		run.showFailure(err)
		return explainReservedType(err, c)
	}
	run.showSuccess()
	return nil
}

// explainReservedType names the commands that write rotation events, for someone who wrote one by hand.
func explainReservedType(err error, c Chain) error {
	if !hasCode(err, "reserved-type") {
		return err
	}
	return fault.From(err, fault.Malformed, "").WithHint("`keyturn chain rotate %s` writes these events: "+
		"planned with `--key OLD --to NEW --announce`, complete with `--key NEW --complete`, "+
		"and emergency with `--key OLD --to NEW --emergency --incident ID`", text.ShellPath(c.name))
}

// An appendRun is the state of one chain append.
type appendRun struct {
	app    *Group
	flags  appendFlags
	writer *ledger.Writer
	out    *appendResult

	lines   []int // where on stdin each event of the current batch came from
	rounded int   // how many events have had a number rounded
}

func (r *appendRun) appendStdin(ctx context.Context) error {
	debug.SetGCPercent(200) // the heap is a few batches, and mostly garbage

	// The first append reports any other reason why the ledger cannot be written.
	// For a standby that is away, it would only wait a second time.
	if err := r.writer.Attach(ctx); hasCode(err, "outcome-unknown") {
		return err
	}
	err := eventstream.Read(os.Stdin, "stdin", eventstream.Sink{
		Check: r.writer.CheckSize,
		Write: func(batch eventstream.Batch) error { return r.appendBatch(ctx, batch) },
	})
	if more := r.rounded - maxRoundingWarnings; more > 0 {
		r.app.Alert(fault.New(fault.Malformed, "number-rounded",
			"numbers were also rounded in %s", app.Count(more, "later event")))
	}
	return err
}

func (r *appendRun) appendBatch(ctx context.Context, batch eventstream.Batch) error {
	r.lines = batch.Lines
	receipts, err := r.writer.Append(ctx, batch.Events...)
	for _, receipt := range receipts {
		r.out.Receipt = receipt
		r.out.Appended++
		if r.flags.ack {
			r.app.Say("%d %s", receipt.Sequence, receipt.EventID)
		}
	}
	_ = r.app.Stdout.Flush() // a failure is reported when the command ends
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

// showFailure says how much was appended before err.
func (r *appendRun) showFailure(err error) {
	switch {
	case hasCode(err, "outcome-unknown"):
		r.showUnknownOutcome()
	case r.out.Appended == 1:
		r.app.Tell(core.Plain, "Only 1 event was appended, as sequence %d. No later one was acknowledged.", r.out.Sequence)
	case r.out.Appended > 1:
		r.app.Tell(core.Plain, "The first %d events were appended, up to sequence %d. No later one was acknowledged.",
			r.out.Appended, r.out.Sequence)
	case r.flags.stdin:
		r.app.Tell(core.Plain, "No event was appended.")
	}
}

// showUnknownOutcome says which lines of stdin may or may not be in the ledger.
func (r *appendRun) showUnknownOutcome() {
	if len(r.lines) == 0 {
		return
	}
	if r.out.Appended > 0 {
		r.app.Tell(core.Plain, "Appended %s, up to sequence %d.", entries(r.out.Appended), r.out.Sequence)
	}
	first := r.lines[0]
	last := r.lines[len(r.lines)-1]
	if first == last {
		r.app.Tell(core.Plain, "The event on line %d may or may not stay in the ledger. No later one was appended.", first)
		return
	}
	r.app.Tell(core.Plain, "The events on lines %d to %d may or may not stay in the ledger. No later one was appended.",
		first, last)
}

func (r *appendRun) showSuccess() {
	if r.flags.ack {
		return // each entry has had its own line
	}
	switch {
	case !r.flags.stdin:
		r.app.Say("Appended sequence %d.", r.out.Sequence)
	case r.out.Appended == 0:
		r.app.Say("Appended nothing: there were no events.")
	default:
		r.app.Say("Appended %s, up to sequence %d.", entries(r.out.Appended), r.out.Sequence)
	}
}
