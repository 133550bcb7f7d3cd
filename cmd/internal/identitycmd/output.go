package identitycmd

import (
	"cmp"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/owner"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// identityResult is the JSON of the commands that change an identity.
type identityResult struct {
	Subject   string            `json:"subject"`
	Type      string            `json:"type"`
	Key       string            `json:"key"`
	Previous  string            `json:"previous_key,omitzero"`
	Revoked   bool              `json:"revoked"`
	Published bool              `json:"published"`
	Records   []publishedRecord `json:"records"`
}

type publishedRecord struct {
	Name  string `json:"name"`
	Value string `json:"value"`
	Line  string `json:"zone_line"`
}

func newIdentityResult(subject identity.Subject, result owner.Result) identityResult {
	out := identityResult{
		Subject:   subject.String(),
		Type:      subject.Type().String(),
		Key:       identity.FormatKey(result.Key),
		Previous:  identity.FormatKey(result.Previous),
		Revoked:   result.Revoked,
		Published: result.Published,
	}
	for _, r := range result.Records {
		out.Records = append(out.Records, publishedRecord{Name: r.Name, Value: r.Value, Line: r.ZoneLine()})
	}
	return out
}

// show reports what a call of package owner returned, and passes its error on. Records
// that were saved are in the JSON even if they could not be sent.
func (e *editor) show(result owner.Result, callErr error, out *identityResult) error {
	if !result.Saved {
		return callErr
	}
	*out = newIdentityResult(e.id.Subject(), result)
	defer e.alertAll(result.Warnings)
	if callErr != nil {
		return callErr
	}
	if len(out.Records) == 0 {
		e.inform("%s has no records to publish until its key is rotated or revoked.", out.Subject)
		return nil
	}
	if out.Published {
		destination := e.id.Settings.Destination
		e.inform("Published %s of %s at %s.",
			app.Count(len(out.Records), "record"), out.Subject, cmp.Or(destination.Server, destination.Endpoint))
		return nil
	}
	e.inform("Add these records to the zone, and delete none that are there:")
	for _, record := range out.Records {
		if err := e.Data([]byte(record.Line + "\n")); err != nil {
			return err
		}
	}
	return nil
}

// showAndFinish is show for a command that has nothing else to do for a rotation.
func (e *editor) showAndFinish(result owner.Result, callErr error, out *identityResult) error {
	if err := e.show(result, callErr, out); err != nil {
		return err
	}
	return e.finish()
}

// finish is a rotation's last step, since from then on a rerun rotates again.
func (e *editor) finish() error {
	if !e.id.Unfinished() {
		return nil
	}
	if err := e.Stdout.Flush(); err != nil {
		return fsx.WriteError("stdout", err)
	}
	warnings, err := e.id.Finish()
	for _, warning := range warnings {
		e.Warn(warning)
	}
	return err
}

// inform prints a message. It goes to stderr if stdout is taken by zone-file lines.
func (e *editor) inform(format string, args ...any) {
	if e.id.Publisher != nil {
		e.Say(format, args...)
	} else if !e.JSON {
		e.Note(format, args...)
	}
}
