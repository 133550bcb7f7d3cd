package formatrules

import (
	"bytes"
	"errors"
	"go/build"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/testing/secondverifier"
	"github.com/keyturn/keyturn/trust"
)

func TestBothVerifiersGiveEachResult(t *testing.T) {
	for page := range pages {
		file := readVectors(page)
		for _, v := range file.Vectors {
			if v.Large && !*large {
				continue
			}
			t.Run(v.Rule+"/"+v.About, func(t *testing.T) {
				root := file.Parts.unpack(t, v)
				checkKeyturn(t, v, root, file.At)
				checkSecondVerifier(t, v, root, file.At)
			})
		}
	}
}

func codeOf(err error) string {
	if e, ok := errors.AsType[*fault.Error](err); ok {
		return e.Code
	}
	if err != nil {
		return "an error without a code"
	}
	return ""
}

func checkKeyturn(t *testing.T, v *vector, root string, at time.Time) {
	result, err := verifyWithKeyturn(v, root, at)
	e, _ := errors.AsType[*fault.Error](err)
	if codeOf(err) != v.Code || e != nil && !strings.Contains(e.Message, v.Says) {
		t.Errorf("keyturn gives %q (%.300v), want %q and the words %q", codeOf(err), err, v.Code, v.Says)
	}
	if v.Status != "" && (len(result.Signatures) == 0 || string(result.Signatures[0].Status) != v.Status) {
		t.Errorf("keyturn gives the signatures %+v, want the status %s first", result.Signatures, v.Status)
	}
}

func verifyHistory(v *vector, root string, at time.Time) error {
	history, err := catalog.OpenHistory(root, catalog.Options{History: filepath.Join(root, historyFile)})
	if err != nil {
		return err
	}
	pin := history.Pin()
	if v.Pin != "" {
		pin = must(trust.ParseDigest(v.Pin))
	}
	return errors.Join(history.CheckPin(pin, v.Seen), history.CheckFresh(at))
}

func verifyWithKeyturn(v *vector, root string, at time.Time) (result catalog.Result, err error) {
	if v.Kind == "" {
		return result, verifyHistory(v, root, at)
	}
	c := must(catalog.Open(root, catalog.Options{History: filepath.Join(root, historyFile), At: at}))
	path := filepath.Join(root, v.Target)
	if v.Kind == "git" {
		result = c.VerifyGitObject(must(os.ReadFile(path+".pem")), must(os.ReadFile(path)))
		return result, result.Err()
	}
	targets, _, err := c.Targets(path)
	if err != nil {
		return result, err
	}
	if len(targets) != 1 {
		return result, errors.New("the path is not one target")
	}
	result = c.Verify(targets[0], catalog.VerifyOptions{Strict: v.Strict})
	return result, result.Err()
}

func brokenRules(v *vector, root string, at time.Time) []string {
	return secondverifier.Verify(secondverifier.Input{
		Root:        root,
		At:          at,
		Pin:         v.Pin,
		SeenVersion: v.Seen.Version,
		SeenDigest:  v.Seen.Digest.String(),
		Kind:        v.Kind,
		Target:      v.Target,
		Strict:      v.Strict,
	})
}

// checkSecondVerifier demands that a refused example breaks its own rule and no other.
func checkSecondVerifier(t *testing.T, v *vector, root string, at time.Time) {
	broken := brokenRules(v, root, at)
	var want []string
	if v.Code != "" {
		want = []string{v.Rule}
	}
	if !slices.Equal(broken, want) {
		t.Errorf("the second verifier finds %q broken, want %q", broken, want)
	}
}

// A record with seals is read by a short cut if it is spelt as keyturn writes it. A space
// at the start of the line sends it the general way.
func TestBothWaysOfReadingARecordAgree(t *testing.T) {
	file := readVectors("history")
	compared := 0
	for _, v := range file.Vectors {
		if v.Large && !*large {
			continue
		}
		for line := range bytes.Lines(file.Parts.content(v, historyFile)) {
			if !bytes.Contains(line, []byte(`"seals"`)) {
				continue
			}
			compared++
			short, shortErr := trust.ParseRecord(line)
			general, generalErr := trust.ParseRecord(append([]byte(" "), line...))
			if codeOf(shortErr) != codeOf(generalErr) || shortErr == nil && short.Checkpoint() != general.Checkpoint() {
				t.Errorf("%s: the two ways differ, with the errors %v and %v", v.About, shortErr, generalErr)
			}
		}
	}
	if compared == 0 {
		t.Error("no vector has seals")
	}
}

var (
	tableOfRules = regexp.MustCompile(`(?m)^\| Label \|.*\n(\|.*\n)+`)
	labelOfRow   = regexp.MustCompile("(?m)^\\| `([^`]+)` \\|")
)

func labelsOn(page string) (labels []string) {
	text := string(must(os.ReadFile(moduleRoot + "docs/" + page + ".md")))
	for _, table := range tableOfRules.FindAllString(text, -1) {
		for _, row := range labelOfRow.FindAllStringSubmatch(table, -1) {
			labels = append(labels, row[1])
		}
	}
	return labels
}

func TestPagesAndVectorsHaveTheSameLabels(t *testing.T) {
	isTaken := map[string]bool{}
	for page := range pages {
		isRefused := map[string]bool{}
		for _, v := range readVectors(page).Vectors {
			isRefused[v.Rule] = isRefused[v.Rule] || v.Code != ""
		}
		for _, label := range labelsOn(page) {
			if isTaken[label] {
				t.Errorf("two rules have the label %s", label)
			}
			isTaken[label] = true
			if !isRefused[label] {
				t.Errorf("%s of %s.md has no refused example", label, page)
			}
			delete(isRefused, label)
		}
		if len(isRefused) > 0 {
			t.Errorf("%s.md lacks the rules %q", page, slices.Sorted(maps.Keys(isRefused)))
		}
	}
}

func TestTheSecondVerifierImportsNothingOfKeyturn(t *testing.T) {
	for _, path := range must(build.ImportDir("../secondverifier", 0)).Imports {
		if strings.HasPrefix(path, "github.com/keyturn/") {
			t.Errorf("it imports %s", path)
		}
	}
}
