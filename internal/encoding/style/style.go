// Package style holds the style sheet of keyturn's web pages.
package style

import _ "embed"

// CSS follows the system's light or dark theme, unless the html element's
// data-theme names one.
//
//go:embed style.css
var CSS string
