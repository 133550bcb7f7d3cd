package compat

import (
	"slices"
	"strings"
	"testing"
)

// layers lists the top folders of the product from the bottom up. A package imports
// only from lower layers and from its own folder. "." is the module's root package.
var layers = [][]string{
	{"fault"},
	{"internal"},
	{"key"},
	{"trust"},
	{"keystore"},
	{"catalog", "artifact", "ledger", "identity", "delegate"},
	{".", "impact"},
	{"cmd"},
}

var formats = layers[5]

// standsApart reports whether a package is no part of the product. Nothing in the
// product may import it, and it may import anything.
func standsApart(path string) bool {
	apart := []string{"internal/testing/", "internal/compat/", "tools/", "examples/"}
	isSuite := strings.Contains(path, "/internal/") && strings.HasSuffix(path, "test")
	return isSuite || slices.ContainsFunc(apart, func(prefix string) bool { return strings.HasPrefix(path+"/", prefix) })
}

// inModule returns an import path relative to the module, or "" if it lies outside.
func inModule(path string) string {
	if path+"/" == module {
		return "."
	}
	if relative, ok := strings.CutPrefix(path, module); ok {
		return relative
	}
	return ""
}

func topFolder(path string) string {
	top, _, _ := strings.Cut(path, "/")
	return top
}

func layerOf(path string) int {
	return slices.IndexFunc(layers, func(layer []string) bool { return slices.Contains(layer, topFolder(path)) })
}

// violation says why one package of the module may not import another, or returns "".
func violation(from, to string) string {
	switch {
	case standsApart(from):
		return ""
	case standsApart(to):
		return "it is no part of the product"
	case topFolder(from) == topFolder(to):
		return ""
	case layerOf(to) >= layerOf(from):
		return "it is not in a lower layer"
	case topFolder(to) == "keystore" && slices.Contains(formats, topFolder(from)):
		return "a format signs through key.Signer alone"
	}
	return ""
}

func TestImportsPointDown(t *testing.T) {
	t.Parallel()
	for _, line := range goList(t, "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...") {
		paths := strings.Fields(line)
		from := inModule(paths[0])
		if !standsApart(from) && layerOf(from) < 0 {
			t.Errorf("%s is in no layer", from)
		}
		for _, imported := range paths[1:] {
			to := inModule(imported)
			if to == "" {
				continue
			}
			if why := violation(from, to); why != "" {
				t.Errorf("%s may not import %s: %s", from, to, why)
			}
		}
	}
}

func TestTheLayoutRuleCanFail(t *testing.T) {
	for _, pair := range [][2]string{
		{"internal/sys/fsx", "catalog"},
		{"ledger", "artifact"},
		{"catalog/maintain", "keystore"},
		{"trust", "internal/testing/testenv"},
		{"impact", "cmd/internal/app"},
	} {
		if violation(pair[0], pair[1]) == "" {
			t.Errorf("%s may import %s", pair[0], pair[1])
		}
	}
}
