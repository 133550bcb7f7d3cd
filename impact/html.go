// Package impact describes what a leaked key has signed in any format, as data and as HTML.
package impact

import (
	"bytes"
	_ "embed"
	"fmt"
	"html/template"
	"time"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/style"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/trust"
)

//go:embed page.html
var pageTemplate string

// A page shows either an impact or a status.
type page struct {
	Title    string
	Now      time.Time
	CSS      template.CSS
	Timeline *timeline
	Impact   *Impact
	Failing  int // of the impact's items
	Status   *maintain.Status
	Warnings []*fault.Error
}

// HTML returns one page that needs no other file and runs no script.
func (im *Impact) HTML(now time.Time) ([]byte, error) {
	p := page{Title: "Impact of " + im.Key, Now: now, Impact: im}
	var marks []time.Time
	for _, it := range im.Affected {
		if !it.SignedAt.IsZero() {
			marks = append(marks, it.SignedAt)
		}
		if !it.StillValid {
			p.Failing++
		}
	}
	p.Timeline = newTimeline(im.lives, marks, &im.Since, now)
	return p.render()
}

// StatusHTML is as [Impact.HTML].
func StatusHTML(s *maintain.Status, warnings []*fault.Error, now time.Time) ([]byte, error) {
	keys := make([]trust.Key, len(s.Keys))
	for i, k := range s.Keys {
		keys[i] = k.Key
	}
	return page{Title: "Status of " + s.Catalog, Now: now, Status: s, Warnings: warnings, Timeline: newTimeline(catalogLives(s.Catalog, keys, ""), nil, nil, now)}.render()
}

func (p page) render() ([]byte, error) {
	p.CSS = template.CSS(style.CSS)
	t, err := template.New("page").Funcs(template.FuncMap{
		"text":    text.Printable, // HTML's own escaping leaves bidirectional overrides
		"percent": func(f float64) string { return fmt.Sprintf("%.2f%%", f) },
		"moment": func(t time.Time) string {
			if t.IsZero() {
				return "-"
			}
			return t.UTC().Format("2006-01-02 15:04")
		},
	}).Parse(pageTemplate)
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	err = t.Execute(&out, p)
	return out.Bytes(), err
}

func day(t time.Time) string { return t.Format(time.DateOnly) }
