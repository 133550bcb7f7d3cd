package formatrules

import (
	"cmp"
	"maps"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/pelletier/go-toml/v2"
)

// This file has the examples for atoms in docs/signatures.md.

const (
	atomFolder = "compositions/note/hello@1.0.0"
	atomTOML   = atomFolder + "/atom.toml"
	spec       = "[spec]\nasset = \"a.md\"\n"
)

// An atom says how an example differs from a plain, valid atom.
type atom struct {
	top     members
	tables  string // spec, unless it is set
	folder  string
	files   map[string]string // beside a.md
	history history
	signers []*signer // alice, unless they are set
}

func (b *builder) atom(a atom) *vector {
	top := members{
		"id":           `"acme/note/hello"`,
		"version":      `"1.0.0"`,
		"lifecycle":    `"draft"`,
		"created_at":   quote(now),
		"content_hash": quote(hexHash("a")),
	}
	source := top.with(a.top).toml() + cmp.Or(a.tables, spec)
	var metadata map[string]any
	must(0, toml.Unmarshal([]byte(strings.ReplaceAll(b.parts.expand(source), "\r\n", "\n")), &metadata))

	folder := cmp.Or(a.folder, atomFolder)
	contents := map[string]string{"a.md": "a"}
	maps.Copy(contents, a.files)
	hashes := members{}
	files := map[string]string{}
	for name, content := range contents {
		hashes[name] = quote(hexHash(content))
		files[folder+"/"+name] = content
	}
	subject := members{"files": hashes.String(), "metadata": string(must(json.Marshal(metadata)))}
	if a.signers == nil {
		a.signers = []*signer{b.alice}
	}
	if a.history.version == 0 {
		a.history = b.first
	}
	files[folder+"/atom.toml"] = source + b.sections(claim{"keyturn-atom-v1", subject.String(), now}, a.signers)
	return b.target(a.history, "atom", folder, files)
}

func (b *builder) atomWith(top members) *vector { return b.atom(atom{top: top}) }

func (b *builder) atomFileVectors() {
	b.rule("atom-files", "symlink", "")
	b.accept("hidden files and subfolders", b.atom(atom{files: map[string]string{".hidden": "", "b/c/d": "d"}}))
	link := b.refuse("a link to a file", b.atom(atom{files: map[string]string{"b.md": "a"}}))
	delete(link.Files, atomFolder+"/b.md")
	link.Links = map[string]string{atomFolder + "/b.md": "a.md"}
	link = b.refuse("the folder is a link", b.atom(atom{folder: "elsewhere"}))
	link.Target = atomFolder
	link.Links = map[string]string{atomFolder: "../../elsewhere"}
	link = b.refuse("the class's folder is a link", b.atom(atom{folder: "elsewhere/hello@1.0.0"}))
	link.Target = atomFolder
	link.Links = map[string]string{"compositions/note": "../elsewhere"}

	b.rule("no-nested-atom", "nested-atom", "")
	b.refuse("a file", b.atom(atom{files: map[string]string{"b/atom.toml": ""}}))
	b.refuse("a folder", b.atom(atom{files: map[string]string{"b/atom.toml/c": ""}}))
}

func (b *builder) atomLimitVectors() {
	b.rule("toml", "", "")
	b.accept("CRLF in a string, and the escapes of TOML 1.1", b.atomWith(members{"x": "\"\"\"a\r\nb\\r\\e\\x41\"\"\""}))

	b.rule("toml-keys", "too-large", "10000 keys")
	const others = 14 // five at the top, two in spec, six in the signature, and x
	withKeys := func(count int) *vector {
		return b.atomWith(members{"x": "[" + times(count-others, "{a=1},") + "]"})
	}
	b.accept("10,000 keys", withKeys(10_000))
	b.refuse("10,001 keys", withKeys(10_001))

	b.rule("toml-depth", "too-deep", "")
	b.accept("64 arrays", b.atomWith(members{"x": times(64, "[") + times(64, "]")}))
	b.refuse("65 arrays", b.atomWith(members{"x": times(65, "[") + times(65, "]")}))

	b.rule("metadata-values", "unsignable-value", "")
	b.accept("the largest integers", b.atomWith(members{"x": "[9007199254740991, -9007199254740991, 0xff, true]"}))
	for _, value := range []string{"9007199254740992", "-9007199254740992", "[1.0]", "2026-12-20", "09:30:00"} {
		b.refuse(value, b.atomWith(members{"x": value}))
	}
}

func (b *builder) envelopeVectors() {
	b.rule("atom-members", "bad-field", "is missing")
	b.accept("another scheme's signatures", b.atom(atom{tables: spec + "[[signatures]]\nby = \"x\"\n"}))
	for _, name := range []string{"id", "version", "lifecycle", "created_at"} {
		b.refuse("no "+name, b.atomWith(members{name: ""}))
	}
	b.refusedAs("bad-field", "quoted string")
	b.refuse("content_hash is a number", b.atomWith(members{"content_hash": "1"}))

	b.rule("atom-version", "bad-version", "")
	withVersion := func(version string) *vector {
		return b.atom(atom{top: members{"version": quote(version)}, folder: "compositions/note/hello@" + version})
	}
	b.accept("a pre-release and a build", withVersion("0.0.0-0a.0.-+01.b"))
	for _, version := range []string{"1.0", "v1.0.0", "01.0.0", "1.0.0-01", "1.0.0+"} {
		b.refuse(version, withVersion(version))
	}

	b.rule("lifecycle", "bad-lifecycle", "")
	for _, state := range []string{"published", "adopted", "historic", "deprecated", "retired"} {
		b.accept(state, b.atomWith(members{"lifecycle": quote(state)}))
	}
	b.refuse("Draft", b.atomWith(members{"lifecycle": `"Draft"`}))

	b.rule("created-at", "bad-field", "created_at")
	for _, at := range []string{
		"2026-12-20", " 2026-12-20 9:30:00,50 +02 ", "2026-12-20t09:30:00-2359", "0000-01-01 T 00:00:00z",
		"20261220T093000.5+0000", "2026-12-20T09Z",
	} {
		b.accept(at, b.atomWith(members{"created_at": quote(at)}))
	}
	for _, at := range []string{
		"2026-12-20T09:30:00", "2026-12-20T", "2026-12-20 09:30Z", "2026-12-20T09:30.5Z", "20261220", "2026-02-30",
		"2026-12-20T09:30:00+24", "9999-12-31T23:59:59-01",
	} {
		b.refuse(at, b.atomWith(members{"created_at": quote(at)}))
	}
}

func (b *builder) placeVectors() {
	b.rule("atom-id", "bad-id", "")
	for _, id := range []string{"note/hello", "acme/x/note/hello", "acme//hello", "acme/../hello"} {
		b.refuse(id, b.atomWith(members{"id": quote(id)}))
	}
	b.refusedAs("wrong-catalog", "")
	b.refuse("another catalog", b.atomWith(members{"id": `"other/note/hello"`}))

	b.rule("atom-folder", "wrong-folder", "")
	b.accept("the version as a folder, anywhere", b.atom(atom{folder: "elsewhere/note/hello/1.0.0"}))
	for _, folder := range []string{"note/hello@1.0.1", "note/Hello@1.0.0", "keynote/hello@1.0.0"} {
		b.refuse(folder, b.atom(atom{folder: "compositions/" + folder}))
	}

	b.rule("atom-class", "unknown-class", "")
	manifest := members{
		"name":    `"acme"`,
		"keys":    list(b.alice.entry(maintainer)),
		"signing": `{"accepted_algorithms":["ML-DSA-44"]}`,
	}
	withTypes := func(types string) *vector {
		v := b.atomWith(nil)
		v.Files["ATOMS.yml"] = manifest.with(members{"atom_types": types}).String()
		return v
	}
	b.accept("it is listed", withTypes(`["law","note"]`))
	b.accept("the list is empty", withTypes("[]"))
	b.refuse("it is not listed", withTypes(`["law"]`))
}

func (b *builder) payloadVectors() {
	withTables := func(tables string) *vector {
		return b.atom(atom{tables: tables, files: map[string]string{"b.md": "b"}})
	}

	b.rule("payload-class", "wrong-class", "")
	b.accept("the class, and another outside a payload", withTables(spec+"class = \"note\"\n[x]\nclass = \"law\"\n"))
	b.refuse("another class", withTables(spec+"class = \"law\"\n"))
	b.refuse("a number", withTables(spec+"class = 1\n"))

	b.rule("asset-name", "asset-outside", "")
	b.accept("empty and dot segments", withTables("[spec]\nasset = \".//a.md/\"\n"))
	b.accept("anything outside a payload", withTables(spec+"[protocol]\nasset = \"/x\"\n[[x]]\nasset = 1\n"))
	for _, name := range []string{`""`, `"/a.md"`, `"b/../a.md"`, `'b\a.md'`, `"c:a.md"`, "1"} {
		b.refuse(name, withTables(spec+"[x]\nasset_source = "+name+"\n"))
	}

	b.rule("asset-present", "asset-missing", "")
	b.accept("only the second name exists", withTables("[spec]\nasset = \"none\"\nasset_source = \"a.md\"\n"))
	historic := members{"lifecycle": `"historic"`}
	noHash := members{"content_hash": ""}
	b.accept("historic, with no payload or hash", b.atom(atom{top: historic.with(noHash), tables: "\n"}))
	b.refuse("no such file", withTables("[spec]\nasset = \"A.md\"\n"))
	b.refuse("atom.toml itself", withTables("[spec]\nasset = \"atom.toml\"\n"))
	b.refusedAs("no-payload", "")
	b.refuse("a draft with no payload or hash", b.atom(atom{top: noHash, tables: "\n"}))
	b.refuse("historic, with a hash and no payload", b.atom(atom{top: historic, tables: "\n"}))

	b.rule("content-hash", "hash-mismatch", "")
	loose := quote(" SHA256:" + strings.ToUpper(hexHash("a")))
	b.accept("a prefix, in upper case", b.atomWith(members{"content_hash": loose}))
	b.accept("the first payload's asset", withTables(spec+"[a]\nasset = \"b.md\"\n"))
	b.refuse("the second payload's asset", withTables("[z]\nasset = \"b.md\"\n"+spec))
	b.accept("an earlier subtable does not move a payload", withTables("[z.y]\n"+spec+"[z]\nasset = \"b.md\"\n"))
	b.refuse("asset_source in place of asset", withTables("[spec]\nasset_source = \"a.md\"\nasset = \"b.md\"\n"))
	b.refusedAs("hash-missing", "")
	b.refuse("no hash", b.atomWith(noHash))
}

func (b *builder) quorumVectors() {
	const (
		oneMaintainer = "1 of role:catalog-maintainer"
		impossible    = "9 of role:root"
	)
	withEditor := b.after(b.first, keys(b.bob.entry("editor")), b.bob)
	under := func(set members) history { return b.after(withEditor, rules(set)) }
	note := func(h history, signers ...*signer) *vector { return b.atom(atom{history: h, signers: signers}) }
	design := func(h history, signers ...*signer) *vector {
		top := members{"id": `"acme/design-spec/hello"`}
		return b.atom(atom{top: top, folder: "compositions/design-spec/hello@1.0.0", history: h, signers: signers})
	}

	b.rule("quorum-file", unmet, "1 more editor")
	h := under(members{"file": oneEditor, "note": oneEditor, "*": impossible, "default": impossible})
	b.accept("it comes before patterns and the default", b.file(h, b.bob))
	b.refuse("a maintainer is no editor", b.file(h, b.alice))

	b.rule("quorum-class", unmet, "1 more editor")
	b.accept("it comes before patterns and the default", note(h, b.bob))
	b.refuse("a maintainer is no editor", note(h, b.alice))

	b.rule("quorum-patterns", unmet, "1 more editor")
	h = under(members{
		"n?te": oneEditor, `*/[^a-g]el\\lo`: oneMaintainer, "note/hello": oneMaintainer,
		"note*hello": impossible, "Note/*": impossible, "not": impossible, `\\note`: impossible, "default": impossible,
	})
	b.accept("all that match are met", note(h, b.alice, b.bob))
	b.accept("one comes before the rule for design-spec", design(under(members{"design-*": oneEditor}), b.bob))
	b.refuse("one that matches the class is not met", note(h, b.alice))
	b.refusedAs(unmet, "1 more catalog-maintainer")
	b.refuse("those that match the slug are not met", note(h, b.bob))

	b.rule("quorum-design-spec", unmet, "1 more catalog-maintainer")
	h = under(members{"default": oneEditor})
	b.accept("a maintainer and an editor", design(h, b.alice, b.bob))
	b.refuse("it comes before the default", design(h, b.bob))

	b.rule("quorum-default", unmet, "1 more")
	b.accept("an atom", note(h, b.bob))
	b.refuse("an atom signed in another role", note(h, b.alice))
	b.refuse("a file signed in another role", b.file(h, b.alice))
	b.refuse("no rule, and no maintainer", b.file(withEditor, b.bob))
	b.refusedAs("unsigned", "")
	b.refuse("no signature", b.file(b.first))
}
