package keybook

import (
	"cmp"
	"errors"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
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

func parseManifest(file string, data []byte) (*Manifest, error) {
	doc, err := yamldoc.Parse(file, data)
	if err != nil {
		return nil, fault.From(err, fault.Usage, "bad-manifest").WithKind(fault.Usage)
	}
	m := &Manifest{path: file, doc: doc, keyLines: map[string]int{}, ruleLines: map[string]int{}}
	root := doc.Root()
	if m.Classes, err = m.words(either(root, "atom_types", "atomTypes"), "atom_types"); err != nil {
		return nil, err
	}
	dir := either(root, "composition_dir", "compositionDir")
	if err := m.expect(dir, yamldoc.Scalar, "composition_dir"); err != nil {
		return nil, err
	}
	if m.AtomsDir = path.Clean(cmp.Or(dir.Text(), DefaultAtomsDir)); !filepath.IsLocal(m.AtomsDir) {
		return nil, m.bad(dir, "composition_dir must lie inside the catalog")
	}
	signing := root.Get("signing")
	if err := m.expect(signing, yamldoc.Map, "signing"); err != nil {
		return nil, err
	}
	if err := m.checkPlaces(root, ""); err != nil {
		return nil, err
	}
	if demand := signing.Get("require_conforming_custody"); !absent(demand) {
		if m.Custody, err = strconv.ParseBool(demand.Text()); err != nil {
			return nil, m.bad(demand, "require_conforming_custody is true or false")
		}
	}
	rules := trust.Rules{}
	for _, section := range []yamldoc.Node{root, signing} {
		if err := m.readRules(either(section, "quorum_rules", "quorumRules"), rules); err != nil {
			return nil, err
		}
	}
	accepted, err := m.readAlgorithms(signing)
	if err != nil {
		return nil, err
	}
	name := root.Get("name")
	if name.Kind() != yamldoc.Scalar {
		return nil, m.bad(name, "the catalog has no name").WithHint("add a line such as: name: acme-releases")
	}
	if _, err := trust.NewPolicy(name.Text(), nil); err != nil {
		return nil, m.at(name, err)
	}
	if m.policy, err = trust.NewPolicy(name.Text(), rules, accepted...); err != nil {
		return nil, m.at(signing, err)
	}
	return m, nil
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

// readAlgorithms returns accepted_algorithms or, without them, the required
// ones. Classical algorithms are dropped from both.
func (m *Manifest) readAlgorithms(signing yamldoc.Node) (accepted []key.Algorithm, err error) {
	for _, names := range [][2]string{{"required_algorithms", "requiredAlgorithms"}, {"accepted_algorithms", "acceptedAlgorithms"}} {
		list := either(signing, names[0], names[1])
		if absent(list) {
			continue
		}
		words, err := m.words(list, names[0])
		if err != nil {
			return nil, err
		}
		accepted = nil
		for _, word := range words {
			if alg, _ := key.ParseAlgorithm(word); alg.IsMLDSA() {
				accepted = append(accepted, alg)
			}
		}
		if accepted == nil {
			return nil, m.bad(list, "%s names no ML-DSA algorithm, and catalogs take no other", names[0]).WithHint("add ml-dsa-65")
		}
		if names[0] == "required_algorithms" {
			m.Required = accepted
		}
	}
	return accepted, nil
}

func (m *Manifest) readRules(section yamldoc.Node, rules trust.Rules) error {
	if err := m.expect(section, yamldoc.Map, "quorum_rules"); err != nil {
		return err
	}
	for _, name := range section.Keys() {
		node := section.Get(name)
		rule, err := readRule(node)
		if err == nil {
			_, err = trust.NewPolicy("-", trust.Rules{name: rule}) // here, so that a bad name has its line
		}
		if err != nil {
			return m.at(node, err)
		}
		if err := m.checkRuleName(name, node); err != nil {
			return err
		}
		if other, twice := rules[name]; twice && !other.Equal(rule) {
			return fault.New(fault.Usage, "conflicting-rules", "the rule for %s is %q here and %q on line %d", name, rule, other, m.ruleLines[name]).
				At(m.path, node.Line()).WithHint("keep one of them")
		}
		rules[name], m.ruleLines[name] = rule, node.Line()
	}
	return nil
}

// readRule reads a rule written as a string, or as a list of role and count.
func readRule(node yamldoc.Node) (trust.Rule, error) {
	if node.Kind() == yamldoc.Scalar {
		return trust.ParseRule(node.Text())
	}
	if node.Kind() == yamldoc.Map {
		return trust.Rule{}, fault.New(fault.Usage, "bad-rule", "a rule is a string or a list, not a mapping").
			WithHint("for example: [{role: editor, count: 1}]")
	}
	var needs []trust.Need
	for _, item := range node.Items() {
		count, err := strconv.Atoi(item.Get("count").Text())
		if err != nil || !slices.Equal(slices.Sorted(slices.Values(item.Keys())), []string{"count", "role"}) {
			return trust.Rule{}, fault.New(fault.Usage, "bad-rule", "each item of a rule has a role, a whole-number count and nothing else").
				WithHint("for example: - {role: editor, count: 1}")
		}
		needs = append(needs, trust.Need{Role: trust.Role(item.Get("role").Text()), Count: count})
	}
	return trust.NewRule(needs...)
}

func (m *Manifest) bad(n yamldoc.Node, format string, args ...any) *fault.Error {
	return fault.New(fault.Usage, "bad-manifest", format, args...).At(m.path, n.Line())
}

func (m *Manifest) at(n yamldoc.Node, err error) error {
	return fault.From(err, fault.Usage, "bad-manifest").WithKind(fault.Usage).At(m.path, n.Line())
}

// differences returns one error for each way in which the manifest departs from
// a policy, joined. The last one carries the hint.
func (m *Manifest) differences(from *trust.Policy, what, hint string) error {
	changes := trust.Diff(from, m.policy)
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
