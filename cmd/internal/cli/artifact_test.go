package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

func TestArtifactVerifyOnTheVectors(t *testing.T) {
	t.Parallel()
	w := newWorkplace(t)
	w.dir = testenv.Vectors(t, "kristal")
	var cases []struct {
		File     string `json:"file"`
		Expected string `json:"expected"`
	}
	data, err := os.ReadFile(filepath.Join(w.dir, "cases.json"))
	if err == nil {
		err = json.Unmarshal(data, &cases)
	}
	if err != nil || len(cases) == 0 {
		t.Fatal(len(cases), err)
	}
	for _, c := range cases {
		code := 5
		if c.Expected == "valid" {
			code = 0
		}
		if strings.Contains(c.File, "pack") {
			c.File += " --files pack"
		}
		w.contains(w.exits(code, "keyturn artifact verify --json --trust trust.jwks "+c.File), `"status":"`+c.Expected+`"`)
	}
}
