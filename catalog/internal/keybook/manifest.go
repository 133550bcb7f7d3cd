package keybook

import (
	"cmp"
	"errors"
	"io/fs"
	"path"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/yamldoc"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// DefaultAtomsDir is where atoms lie unless the manifest says otherwise.
const DefaultAtomsDir = "compositions"

// A Manifest is what keyturn reads of ATOMS.yml.
type Manifest struct {
	Classes  []string        // atom_types; empty allows any class
	AtomsDir string          // composition_dir, relative to the root, with slashes
	Required []key.Algorithm // required_algorithms: what new keys should be
	Custody  bool            // require_conforming_custody: no file key may sign content

	path      string
	doc       *yamldoc.Doc
	policy    *trust.Policy
	keyLines  map[string]int
	ruleLines map[string]int

	holders map[string]string // the text of each entry's holder, by id; see policyBeside
	named   map[string]bool   // the ids of those whose holder the history recorded when this was read
}

// Name returns the name that the manifest gives the catalog.
func (m *Manifest) Name() string { return m.policy.Name() }

// readManifest reads all but the keys, or returns nil if there is no file.
func readManifest(path string) (*Manifest, error) {
	data, err := fsx.ReadFile(path, maxManifest)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, fault.From(err, fault.Usage, "bad-manifest").WithKind(fault.Usage)
	}
	m, err := parseManifest(path, data)
	return m, mishap.Explain(err, data, "a catalog's manifest")
}

// parseManifest reads all of a manifest but its keys.
func parseManifest(file string, data []byte) (*Manifest, error) {
	doc, err := yamldoc.Parse(file, data)
	if err != nil {
		return nil, fault.From(err, fault.Usage, "bad-manifest").WithKind(fault.Usage)
	}
	m := &Manifest{path: file, doc: doc, keyLines: map[string]int{}, ruleLines: map[string]int{}}
	root := doc.Root()
	if err := m.readLayout(root); err != nil {
		return nil, err
	}
	signing := root.Get("signing")
	if err := m.expect(signing, yamldoc.Map, "signing"); err != nil {
		return nil, err
	}
	if err := m.checkPlaces(root, topLevel); err != nil {
		return nil, err
	}
	if err := m.readCustody(signing); err != nil {
		return nil, err
	}
	if err := m.readPolicy(root, signing); err != nil {
		return nil, err
	}
	return m, nil
}

// readLayout reads which classes of atom there are, and where they lie.
func (m *Manifest) readLayout(root yamldoc.Node) (err error) {
	m.Classes, err = m.words(either(root, "atom_types", "atomTypes"), "atom_types")
	if err != nil {
		return err
	}
	dir := either(root, "composition_dir", "compositionDir")
	if err := m.expect(dir, yamldoc.Scalar, "composition_dir"); err != nil {
		return err
	}
	m.AtomsDir = path.Clean(cmp.Or(dir.Text(), DefaultAtomsDir))
	if !filepath.IsLocal(m.AtomsDir) {
		return m.bad(dir, "composition_dir must lie inside the catalog")
	}
	return nil
}

func (m *Manifest) readCustody(signing yamldoc.Node) (err error) {
	demand := signing.Get("require_conforming_custody")
	if absent(demand) {
		return nil
	}
	m.Custody, err = strconv.ParseBool(demand.Text())
	if err != nil {
		return m.bad(demand, "require_conforming_custody is true or false")
	}
	return nil
}

// readPolicy reads the catalog's name, rules and algorithms.
func (m *Manifest) readPolicy(root, signing yamldoc.Node) error {
	rules := trust.Rules{}
	for _, section := range []yamldoc.Node{root, signing} {
		if err := m.readRules(either(section, "quorum_rules", "quorumRules"), rules); err != nil {
			return err
		}
	}
	var err error
	m.Required, err = m.readAlgorithms(signing, "required_algorithms", "requiredAlgorithms")
	if err != nil {
		return err
	}
	accepted, err := m.readAlgorithms(signing, "accepted_algorithms", "acceptedAlgorithms")
	if err != nil {
		return err
	}
	if accepted == nil {
		accepted = m.Required
	}
	name := root.Get("name")
	if name.Kind() != yamldoc.Scalar {
		return m.bad(name, "the catalog has no name").WithHint("add a line such as: name: acme-releases")
	}
	if _, err := trust.NewPolicy(name.Text(), nil); err != nil { // alone first, so that a bad name has its line
		return m.at(name, err)
	}
	m.policy, err = trust.NewPolicy(name.Text(), rules, accepted...)
	if err != nil {
		return m.at(signing, err)
	}
	return nil
}

// either returns a member by its name, or by its spelling in older manifests.
func either(n yamldoc.Node, name, older string) yamldoc.Node {
	if v := n.Get(name); v.Kind() != yamldoc.Missing {
		return v
	}
	return n.Get(older)
}

func absent(n yamldoc.Node) bool { return n.Kind() == yamldoc.Missing || n.Kind() == yamldoc.Null }

// expect checks that n, if it is there, has the given kind.
func (m *Manifest) expect(n yamldoc.Node, kind yamldoc.Kind, name string) error {
	if absent(n) || n.Kind() == kind {
		return nil
	}
	return m.bad(n, "%s: expected %s, found %s", name, kind, n.Kind())
}

// words reads a list of names.
func (m *Manifest) words(list yamldoc.Node, name string) ([]string, error) {
	if err := m.expect(list, yamldoc.List, name); err != nil {
		return nil, err
	}
	var words []string
	for _, item := range list.Items() {
		if item.Kind() != yamldoc.Scalar {
			return nil, m.bad(item, "%s must be a list of names", name)
		}
		words = append(words, strings.TrimSpace(item.Text()))
	}
	return words, nil
}

// readAlgorithms reads a list of algorithms, and drops the classical ones. It returns
// nil if there is no such list.
func (m *Manifest) readAlgorithms(signing yamldoc.Node, name, olderName string) ([]key.Algorithm, error) {
	list := either(signing, name, olderName)
	if absent(list) {
		return nil, nil
	}
	words, err := m.words(list, name)
	if err != nil {
		return nil, err
	}
	var algorithms []key.Algorithm
	for _, word := range words {
		if algorithm, _ := key.ParseAlgorithm(word); algorithm.IsMLDSA() {
			algorithms = append(algorithms, algorithm)
		}
	}
	if algorithms == nil {
		return nil, m.bad(list, "%s names no ML-DSA algorithm, and catalogs take no other", name).WithHint("add ml-dsa-65")
	}
	return algorithms, nil
}

// bad returns an error at the line of n.
func (m *Manifest) bad(n yamldoc.Node, format string, args ...any) *fault.Error {
	return fault.New(fault.Usage, "bad-manifest", format, args...).At(m.path, n.Line())
}

// at places another package's error at the line of n.
func (m *Manifest) at(n yamldoc.Node, err error) error {
	return fault.From(err, fault.Usage, "bad-manifest").WithKind(fault.Usage).At(m.path, n.Line())
}

// differences returns one error for each way in which the manifest departs from
// a policy, joined. The last one carries the hint.
func (m *Manifest) differences(from *trust.Policy, what, hint string) error {
	changes := trust.Diff(from, m.policyBeside(from))
	errs := make([]error, len(changes))
	for i, c := range changes {
		line := m.keyLines[c.Subject]
		if c.Kind == trust.RuleChanged || c.Kind == trust.RuleWeakened {
			line = m.ruleLines[c.Subject]
		}
		e := fault.New(fault.Verification, "unrecorded-"+string(c.Kind), "%s: %s", what, c.Text).At(m.path, line)
		if i == len(changes)-1 {
			e = e.WithHint("%s", hint)
		}
		errs[i] = e
	}
	return errors.Join(errs...)
}
