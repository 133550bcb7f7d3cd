package compat

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testing/listing"
	"github.com/keyturn/keyturn/internal/testing/testenv"
)

const module = "github.com/keyturn/keyturn/"

// shortPath is how the listing names a package. The one at the module's root is "keyturn".
func shortPath(importPath string) string {
	if importPath+"/" == module {
		return "keyturn"
	}
	return strings.TrimPrefix(importPath, module)
}

func goList(t *testing.T, args ...string) []string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "go", append([]string{"list"}, args...)...)
	cmd.Dir, cmd.Stderr = testenv.Root(), t.Output()
	out, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	return strings.Split(strings.TrimSpace(string(out)), "\n")
}

func publicPackages(t *testing.T) []string {
	return slices.DeleteFunc(goList(t, "-f", `{{if ne .Name "main"}}{{.ImportPath}}{{end}}`, "./..."), func(p string) bool { return strings.Contains(p, "/internal/") })
}

func TestExportedAPI(t *testing.T) {
	t.Parallel()
	packages, exports := publicPackages(t), map[string]string{}
	for _, line := range goList(t, append([]string{"-export", "-f", "{{.ImportPath}} {{.Export}}"}, packages...)...) {
		path, file, _ := strings.Cut(line, " ")
		exports[path] = file
	}
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	var lines []string
	for _, path := range packages {
		pkg, err := compiled.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range pkg.Scope().Names() {
			for _, line := range describe(pkg.Scope().Lookup(name)) {
				if lines = append(lines, shortPath(path)+": "+line); strings.Contains(line, "internal/") {
					t.Errorf("%s shows an internal type: %s", path, line)
				}
			}
		}
	}
	listing.Hold(t, "api.txt", lines)
}

// describe leaves out the names of parameters, which may change.
func describe(o types.Object) (lines []string) {
	if !o.Exported() {
		return nil
	}
	qualify := func(p *types.Package) string {
		if p == o.Pkg() {
			return ""
		}
		return shortPath(p.Path())
	}
	var spell func(types.Type) string
	spell = func(t types.Type) string {
		s, ok := t.(*types.Signature)
		if !ok {
			return types.TypeString(t, qualify)
		}
		var lists [2][]string
		for i, tuple := range []*types.Tuple{s.Params(), s.Results()} {
			for v := range tuple.Variables() {
				lists[i] = append(lists[i], spell(v.Type()))
			}
		}
		if last := len(lists[0]) - 1; s.Variadic() {
			lists[0][last] = "..." + lists[0][last][len("[]"):]
		}
		return strings.TrimSuffix(fmt.Sprintf("func(%s) (%s)", strings.Join(lists[0], ", "), strings.Join(lists[1], ", ")), " ()")
	}
	if c, ok := o.(*types.Const); ok {
		return []string{fmt.Sprintf("%s %s = %s", o.Name(), spell(o.Type()), c.Val())}
	} else if _, ok := o.(*types.TypeName); !ok {
		return []string{o.Name() + " " + spell(o.Type())}
	}
	receiver := types.Type(types.NewPointer(o.Type()))
	switch u := o.Type().Underlying().(type) {
	case *types.Struct:
		lines = append(lines, "type "+o.Name()+" struct")
		for i := range u.NumFields() {
			if f := u.Field(i); f.Exported() {
				lines = append(lines, strings.TrimSpace(o.Name()+"."+f.Name()+" "+spell(f.Type())+" "+u.Tag(i)))
			}
		}
	case *types.Interface: // one more method would break those who implement it
		receiver, lines = o.Type(), append(lines, fmt.Sprintf("type %s interface of %d", o.Name(), u.NumMethods()))
	default:
		lines = append(lines, "type "+o.Name()+" "+spell(u))
	}
	for m := range types.NewMethodSet(receiver).Methods() {
		if m.Obj().Exported() {
			lines = append(lines, o.Name()+"."+m.Obj().Name()+" "+spell(m.Type()))
		}
	}
	return lines
}
