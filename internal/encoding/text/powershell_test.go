package text

import (
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestWindowsWord(t *testing.T) {
	for word, want := range map[string]string{
		`C:\dist\app-1.0.zip`: `C:\dist\app-1.0.zip`,
		`dist\`:               `dist\`,
		`alice@example.com`:   `alice@example.com`,
		`--type=a.b`:          `--type=a.b`,
		``:                    `""`,
		`C:\My Files\app.zip`: `"C:\My Files\app.zip"`,
		`My Files\`:           `"My Files\\"`,
		`it's & (more)^.zip`:  `"it's & (more)^.zip"`,
		`Read,Write`:          `"Read,Write"`,
		`@list`:               `"@list"`,
		`-mount=a.b`:          `"-mount=a.b"`,
		`größe.zip`:           `"größe.zip"`,
		`100%.zip`:            `"100%.zip"`,
		`a%20b%20c`:           `"a%20b%20c"`,
		`%PATH%.zip`:          `"$([char]37)PATH%.zip"`,
		`Outer$Inner.class`:   "\"Outer`$Inner.class\"",
		"a`b":                 "\"a``b\"",
		`“a”`:                 "\"`“a`”\"",
		`a" & calc & "`:       `"a$([char]34) & calc & $([char]34)"`,
		"a\nb":                `"a$([char]10)b"`,
		"tag\U000e0001":       `"tag$([char]56128)$([char]56321)"`,
	} {
		if got := Windows.Word(word); got != want {
			t.Errorf("%q is quoted as %s, want %s", word, got, want)
		}
	}
}

// Only a double quote or a line end makes cmd.exe leave a quoted word.
func TestWindowsWordStaysInItsQuotes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		word := rapid.StringOf(rapid.RuneFrom([]rune("a \"'&|<>^%$`\\\r\n\x1b"))).Draw(t, "word")
		quoted := Windows.Word(word)
		if quoted == word && strings.Trim(word, `a\`) == "" {
			return
		}
		inside := quoted[1 : len(quoted)-1]
		if quoted != `"`+inside+`"` || strings.Contains(inside, `"`) || strings.Contains(inside, "%a") {
			t.Fatalf("%q is quoted as %s", word, quoted)
		}
		if Printable(quoted) != quoted {
			t.Fatalf("%q would not survive being shown", quoted)
		}
	})
}
