// Package reportpage draws an impact report or a catalog's status as one HTML page, which
// needs no other file and runs no script.
package reportpage

import (
	"bytes"
	_ "embed"
	"fmt"
	"html/template"
	"time"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/impact"
	"github.com/keyturn/keyturn/internal/encoding/style"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/trust"
)

//go:embed page.html
var pageTemplate string

// A page is what the template shows. It has either an Impact or a Status.
type page struct {
	Title    string
	Now      time.Time
	CSS      template.CSS
	Timeline *timeline

	Impact    *impact.Report
	Failing   int // how many of its items are not valid without the key, and not withdrawn
	Sealed    int
	Withdrawn int

	Status   *maintain.Status
	Warnings []*fault.Error
}

// Impact returns the page for an impact report.
func Impact(report *impact.Report, now time.Time) ([]byte, error) {
	p := page{Title: "Impact of " + report.Key, Now: now, Impact: report}
	var signed []time.Time
	for _, item := range report.Affected {
		if !item.SignedAt.IsZero() {
			signed = append(signed, item.SignedAt)
		}
		switch {
		case item.Withdrawn:
			p.Withdrawn++
		case item.Sealed > 0:
			p.Sealed++
		case !item.StillValid:
			p.Failing++
		}
	}
	p.Timeline = newTimeline(report.Lifetimes, signed, &report.Since, now)
	return p.render()
}

// Status returns the page for a catalog's status, with the warnings about it.
func Status(status *maintain.Status, warnings []*fault.Error, now time.Time) ([]byte, error) {
	var lifetimes []impact.Lifetime
	addLifetime := func(k trust.Key) {
		lifetime := impact.CatalogLifetime(status.Catalog, k)
		lifetime.Leaked = k.Reason == trust.Compromised
		lifetimes = append(lifetimes, lifetime)
	}
	for _, k := range status.Keys {
		addLifetime(k.Key)
	}
	for _, k := range status.ServiceKeys {
		addLifetime(k.Key)
	}
	p := page{
		Title:    "Status of " + status.Catalog,
		Now:      now,
		Timeline: newTimeline(lifetimes, nil, nil, now),
		Status:   status,
		Warnings: warnings,
	}
	return p.render()
}

func (p page) render() ([]byte, error) {
	p.CSS = template.CSS(style.CSS)
	functions := template.FuncMap{
		"text":     text.Printable, // HTML's own escaping leaves bidirectional overrides
		"percent":  formatPercent,
		"moment":   formatMoment,
		"searched": DescribeSearched,
		"title":    ItemTitle,
	}
	t, err := template.New("page").Funcs(functions).Parse(pageTemplate)
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	if err := t.Execute(&out, p); err != nil {
		return nil, err
	}
	return out.Bytes(), nil
}

func formatPercent(percent float64) string {
	return fmt.Sprintf("%.2f%%", percent)
}

func formatMoment(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return t.UTC().Format("2006-01-02 15:04")
}
