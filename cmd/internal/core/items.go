package core

import (
	"fmt"
	"strings"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// title is what an item is called in text: an atom's id without the catalog's name, or
// a file's path.
func title(path string, r *catalog.Result) string {
	_, name, hasCatalog := strings.Cut(r.ID, "/")
	if hasCatalog && r.Kind == catalog.Atom {
		return name
	}
	return path
}

// ShowSuccess prints an item's line, and the warnings given.
func (o *Printer) ShowSuccess(path string, r *catalog.Result, summary string, warnings []*fault.Error) {
	o.Result(OKLabel, "%s: %s", title(path, r), summary)
	if o.Verbose > 0 {
		for _, line := range o.details(r) {
			o.Say("%s%s", Indent, line)
		}
	}
	if !o.Quiet {
		for _, w := range warnings {
			o.TellFault(WarnLabel, w)
		}
	}
}

// ShowFailure prints why an item failed, what became of each signature, and what to do.
func (o *Printer) ShowFailure(path string, r *catalog.Result) {
	hint := ""
	for _, e := range r.Errors {
		if e.Line == 0 && e.Path == r.Path {
			o.Tell(FailLabel, "%s: %s", title(path, r), e.Message)
		} else {
			o.Tell(FailLabel, "%s: %v", title(path, r), e)
		}
		hint = e.Hint
	}
	for _, line := range o.details(r) {
		o.Tell(Plain, "%s%s", Indent, line)
	}
	for _, w := range r.Warnings {
		if w.Line > 0 { // those about signatures are among the details
			o.Tell(Plain, "%s%v", Indent, w)
		}
	}
	if hint != "" {
		o.Tell(Plain, "%shint: %s", Indent, hint)
	}
}

// details returns a line for each signature, and with -vv the digests.
func (o *Printer) details(r *catalog.Result) []string {
	width := len(trust.Revoked)
	for _, s := range r.Signatures {
		width = max(width, len(s.Status))
	}
	var lines []string
	for _, s := range r.Signatures {
		line := fmt.Sprintf("%-*s  %s  %s", width, s.Status, s.Label(), s.Role)
		if s.Detail != "" {
			line = strings.TrimRight(line, " ") + " (" + s.Detail + ")"
		}
		lines = append(lines, line)
	}
	if o.Verbose > 1 && r.Subject != "" {
		lines = append(lines, "rule "+r.Rule.String(), "sha256 "+r.SHA256, "subject "+r.Subject)
	}
	return lines
}

// DescribeSigners names the keys whose signatures are intact, and what has become of each.
func DescribeSigners(r *catalog.Result) string {
	var signers []string
	for _, s := range r.Signatures {
		switch {
		case s.Status == trust.OK:
			signers = append(signers, s.Label()+" ("+string(s.Role)+")")
		case s.Intact && s.Detail != "":
			signers = append(signers, s.Label()+" ("+string(s.Status)+": "+s.Detail+")")
		case s.Intact:
			signers = append(signers, s.Label()+" ("+string(s.Status)+")")
		}
	}
	return "signed by " + strings.Join(signers, ", ")
}
