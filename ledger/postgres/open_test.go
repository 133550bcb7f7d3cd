package postgres_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/ledger/postgres"
)

func wantNoPassword(t *testing.T, e fault.Error) {
	t.Helper()
	if text := fmt.Sprintf("%s %s %v", e.Error(), e.Hint, e.Unwrap()); strings.Contains(text, "hunter") {
		t.Errorf("the password shows in %q", text)
	}
}

func TestBadURLs(t *testing.T) {
	// A socket's folder that holds none, should a URL get as far as dialling.
	host := "host=" + t.TempDir()
	for url, code := range map[string]string{
		"postgres://u:hunter2@/db?HOST":                                      "no-chain-name",
		"postgres://u:hunter2@/db?HOST&chain=":                               "no-chain-name",
		"postgres://u:hunter2@/db?HOST&chain=a#b":                            "bad-url",
		"postgres://u:hunter2@/db?HOST&chain=a%0Ab":                          "bad-url",
		"postgres://u:hunter2@/db?HOST&chain=%FF":                            "bad-url",
		"postgres://u:hunter2@/db?HOST&chain=" + strings.Repeat("n", 256):    "bad-url",
		"postgres://u:hunter2@/db?HOST&chain=a&timeout=5":                    "bad-url",
		"postgres://u:hunter2@/db?HOST&chain=a&connect_timeout=soon":         "bad-url",
		"postgres://u:hunter%zz@/db?HOST&chain=a":                            "bad-url",
		"postgres://u:1/hunter2@/db?HOST&chain=a":                            "bad-url",
		"postgres://u:x@hunter2@/db?HOST&chain=a":                            "bad-url",
		"postgres://u:x#hunter2@/db?HOST&chain=a":                            "bad-url",
		"postgres://u:hunter2/db?HOST&chain=a":                               "bad-url",
		"postgres:///db?HOST&chain=a&password=x&hunter2":                     "bad-url",
		"postgres:///db?HOST&chain=a&password=x#hunter2":                     "bad-url",
		"postgres:///db?HOST&pass%77ord=hunter2&sslpassword=hunter2":         "no-chain-name",
		"postgres:///db?HOST&password=x@hunter2&oauth_client_secret=hunter2": "no-chain-name",
		"HOST password='x hunter2 chain=a":                                   "bad-url",
		"HOST password=hunter2":                                              "bad-url",
	} {
		url = strings.Replace(url, "HOST", host, 1)
		_, err := postgres.Open(t.Context(), url)
		e := wantFault(t, err, fault.Usage, code)
		wantNoPassword(t, e)
		if code == "no-chain-name" && !strings.Contains(e.Message, "?chain=NAME") {
			t.Errorf("%q does not show the form", e.Message)
		}
		if shown := postgres.Redact(url); postgres.IsURL(url) && strings.Contains(shown, "hunter") {
			t.Errorf("the password shows in %q", shown)
		}
	}
}
