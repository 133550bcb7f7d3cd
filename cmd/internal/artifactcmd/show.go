package artifactcmd

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
)

// showArtifact prints the verdict and each signature, and returns the errors.
func (a *Group) showArtifact(path string, r artifact.Result) []*fault.Error {
	failed := len(r.Errors) > 0
	switch {
	case failed:
		a.Tell(core.FailLabel, "%s: %s", path, r.Status)
	case r.Status == artifact.Unsigned:
		a.Alert(fault.New(fault.Verification, "unsigned", "it is unsigned: nobody vouches for it").At(path, 0))
	default:
		a.Result(core.OKLabel, "%s: valid, id %s", path, r.ID)
	}
	for _, line := range signatureLines(r.Signatures) {
		if failed {
			a.Tell(core.Plain, "%s", line)
		} else {
			a.Say("%s", line)
		}
	}
	var errs []*fault.Error
	for _, e := range r.Errors {
		e = e.At(cmp.Or(e.Path, path), e.Line)
		a.TellFault(core.Label{Word: core.Indent}, e)
		errs = append(errs, e)
	}
	for _, w := range r.Warnings {
		a.Warn(w.At(path, w.Line))
	}
	return errs
}

// signatureLines returns a line for each signature, with the kids in one column. What
// anyone may have written comes on lines of its own.
func signatureLines(outcomes []artifact.Outcome) []string {
	width := 0
	for _, o := range outcomes {
		width = max(width, len(o.Status))
	}
	var lines []string
	for _, o := range outcomes {
		notes := slices.Concat([]string{o.Name}, o.Purposes, []string{o.Detail})
		if o.PolicySet != "" {
			notes = append(notes, fmt.Sprintf("for the policy set %.100q", o.PolicySet))
		}
		if !o.Required {
			notes = append(notes, "optional")
		}
		notes = slices.DeleteFunc(notes, func(note string) bool { return note == "" })
		line := fmt.Sprintf("%s%-*s  %s  %s", core.Indent, width, o.Status, o.KeyID, strings.Join(notes, ", "))
		lines = append(lines, strings.TrimRight(line, " "))
		under := core.Indent + strings.Repeat(" ", width+2)
		if o.Unsigned.Issuer != "" {
			lines = append(lines, fmt.Sprintf("%sissuer (unsigned): %.200q", under, o.Unsigned.Issuer))
		}
		if o.Unsigned.Notes != "" {
			lines = append(lines, fmt.Sprintf("%snotes (unsigned): %.500q", under, o.Unsigned.Notes))
		}
	}
	return lines
}

// showPackFiles prints what is wrong with a pack's files, and returns the errors.
func (a *Group) showPackFiles(path string, r *artifact.FilesResult, strict bool) []*fault.Error {
	errs := slices.Clone(r.Errors)
	for _, e := range r.UnlistedErrors() {
		e = e.At(path, 0)
		if strict {
			errs = append(errs, e)
		} else {
			a.Alert(e.WithHint("%s; --strict makes this a failure", cmp.Or(e.Hint, "no signature covers them")))
		}
	}
	for _, e := range errs {
		a.TellFault(core.FailLabel, e)
	}
	return errs
}
