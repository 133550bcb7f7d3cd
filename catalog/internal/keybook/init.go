package keybook

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/trust"
)

const newManifest = `# Whom this catalog trusts. Changes to its name, rules or keys take effect once
# "keyturn keys approve" has recorded them in ATOMS.history.jsonl.
spec_version: atoms-spec/v1.1.0
name: %q
composition_dir: compositions/

signing:
  accepted_algorithms: ["ml-dsa-65", "ml-dsa-44", "ml-dsa-87"]
  quorum_rules:
    default: "1 of role:catalog-maintainer"
    key-history: "1 of role:catalog-maintainer"
`

// InitOptions are the choices for [Init].
type InitOptions struct {
	Name    string    // for a new manifest; the default comes from the folder's name
	Expires time.Time // of the history; zero for never
	Now     time.Time

	// Complete, unless nil, returns those entries of a policy that can be given the public
	// key that they lack.
	Complete func(*trust.Policy) []trust.Key

	// FirstKey returns the entry of a key to register, or the zero Key for none. It is
	// given the catalog and its completed keys, and only if the rest is in order.
	FirstKey func(*Book, *trust.Policy) (trust.Key, error)
	Keys     Keyring

	// MoreKeys, unless nil, returns further entries to register after the first key's.
	MoreKeys func(*Book) ([]trust.Key, error)

	// HistoryRule, unless zero, takes the place of the built-in key-history rule.
	HistoryRule trust.Rule

	// Unfinished, unless nil, reports whether an earlier run with these options did
	// not end. A history of one record is then that run's result, and no error.
	Unfinished func(*Book) bool
}

// Init starts the history of the catalog at root, and writes a manifest if it
// has none. If keys that are not in the keyring must sign, the first record is
// left pending; its digest is the pin all the same.
func Init(ctx context.Context, root string, opts InitOptions) (*Book, *Change, error) {
	if root == "" {
		return nil, nil, fsx.EmptyPath()
	}
	if err := os.MkdirAll(root, 0o755); err != nil {
		return nil, nil, fault.From(err, fault.Usage, "bad-catalog")
	}
	unlock, err := fsx.LockDir(ctx, root)
	if err != nil {
		return nil, nil, err
	}
	defer unlock()
	b, err := readFiles(root, "")
	if err != nil {
		return nil, nil, err
	}
	var change *Change
	if b.History == nil {
		change, err = b.startHistory(ctx, opts)
	} else {
		change, err = b.finishInit(opts)
	}
	if err != nil {
		return nil, nil, err
	}
	return b, change, nil
}

func (b *Book) startHistory(ctx context.Context, opts InitOptions) (*Change, error) {
	hadManifest := b.Manifest != nil
	if err := b.prepareManifest(opts.Name); err != nil {
		return nil, err
	}
	change, err := b.Pending()
	if err != nil {
		return nil, err
	}
	keys := Keyring(NoKeys) // anyone may have written a pending record, so only an approval signs it
	if change == nil {
		keys = opts.Keys
		change, err = b.firstRecord(opts)
		if err != nil {
			return nil, err
		}
	}
	// Signing comes first, so that a wrong passphrase leaves no file behind.
	if err := b.sign(ctx, change, keys); err != nil {
		return nil, err
	}
	if !hadManifest {
		if err := fsx.CreateFile(b.Manifest.path, b.Manifest.doc.Bytes(), 0o644); err != nil {
			return nil, err
		}
	}
	if err := b.protectLineEnds(); err != nil {
		return nil, err
	}
	return change, b.Submit(ctx, change, keys)
}

// prepareManifest checks the name of a manifest that exists, or makes one in memory.
func (b *Book) prepareManifest(name string) (err error) {
	if b.Manifest != nil {
		if name == "" || name == b.Manifest.Name() {
			return nil
		}
		return fault.New(fault.Usage, "bad-catalog-name", "the catalog is already named %s", b.Manifest.Name()).
			At(b.Manifest.path, 0).WithHint("leave out --name, or edit the name there first")
	}
	name = cmp.Or(name, folderName(b.Root))
	if _, err := trust.NewPolicy(name, nil); err != nil {
		return err
	}
	b.Manifest, err = parseManifest(b.path(ManifestFile), fmt.Appendf(nil, newManifest, name))
	return err
}

// finishInit returns the first record if the Init that wrote it was cut off.
// Otherwise the catalog was started before, which is an error.
func (b *Book) finishInit(opts InitOptions) (*Change, error) {
	started := fault.New(fault.Usage, "already-initialized",
		"the catalog already has a key history, and its pin is %s", b.History.Pin()).
		At(b.Root, 0).WithHint("to join it, run: keyturn keys new --role editor")
	if b.Manifest == nil {
		return nil, started
	}
	recovered, err := b.Recover()
	if err != nil {
		return nil, err
	}
	cutOff := recovered || opts.Unfinished != nil && opts.Unfinished(b)
	otherName := opts.Name != "" && opts.Name != b.Manifest.Name()
	if !cutOff || otherName || b.History.Head().Version > 1 {
		return nil, started
	}
	record, err := trust.ParseRecord(b.historyLines()[0])
	if err != nil {
		return nil, err
	}
	return new(Book).change(record)
}

func (b *Book) firstRecord(opts InitOptions) (*Change, error) {
	if err := b.checkHistoryRuleFree(opts.HistoryRule); err != nil {
		return nil, err
	}
	policy := b.Policy()
	if opts.Complete != nil {
		for _, k := range opts.Complete(policy) {
			if err := policy.Update(k); err != nil {
				return nil, err
			}
		}
	}
	k, err := opts.FirstKey(b, policy)
	if err != nil {
		return nil, err
	}
	if k.ID != "" {
		if err := policy.Add(k); err != nil {
			return nil, err
		}
	}
	policy, err = b.withGuardians(policy, opts)
	if err != nil {
		return nil, err
	}
	c, err := b.propose(trust.Proposal{Policy: policy, Expires: opts.Expires}, opts.Now)
	if e, ok := errors.AsType[*fault.Error](err); ok && e.Code == "quorum-unreachable" {
		return nil, e.At(b.Manifest.path, 0).
			WithHint("start with key-history set to 1 of role:catalog-maintainer, add the other keys, " +
				"then raise the rule and run: keyturn keys approve")
	}
	return c, err
}

// checkHistoryRuleFree refuses to put a rule in the place of one that the manifest has chosen.
func (b *Book) checkHistoryRuleFree(rule trust.Rule) error {
	written := b.Policy().Rules().ForHistory()
	if isNoRule(rule) || written.Equal(rule) || written.Equal(trust.Rules{}.ForHistory()) {
		return nil
	}
	return fault.New(fault.Usage, "conflicting-rules", "the catalog already has its own key-history rule: %s", written).
		At(b.Manifest.path, b.Manifest.ruleLines[HistoryRule]).WithHint("remove that rule, or start without a root")
}

// withGuardians returns the policy with the further keys and the key-history rule of the options.
func (b *Book) withGuardians(policy *trust.Policy, opts InitOptions) (*trust.Policy, error) {
	if opts.MoreKeys != nil {
		entries, err := opts.MoreKeys(b)
		if err != nil {
			return nil, err
		}
		for _, k := range entries {
			if err := policy.Add(k); err != nil {
				return nil, err
			}
		}
	}
	if isNoRule(opts.HistoryRule) {
		return policy, nil
	}
	return WithRule(policy, HistoryRule, opts.HistoryRule)
}

func folderName(root string) string {
	if abs, err := filepath.Abs(root); err == nil {
		root = abs
	}
	name := regexp.MustCompile(`[^a-z0-9._]+`).ReplaceAllString(strings.ToLower(filepath.Base(root)), "-")
	return cmp.Or(strings.Trim(name, "-._"), "catalog")
}

// protectLineEnds tells git not to convert line ends, which would change the
// bytes that were signed. Where the project has attributes of its own, only the
// atoms are exempted.
func (b *Book) protectLineEnds() error {
	const everything = "* -text"
	path := b.path(".gitattributes")
	data, err := fsx.ReadFile(path, maxManifest)
	isNew := errors.Is(err, fs.ErrNotExist)
	if err != nil && !isNew {
		return err
	}
	rule := everything
	if !isNew && b.Manifest.AtomsDir != "." {
		rule = "/" + strings.ReplaceAll(b.Manifest.AtomsDir, " ", "[[:space:]]") + "/** -text"
	}
	for line := range strings.Lines(string(data)) {
		if line = strings.TrimSpace(line); line == rule || line == everything {
			return nil
		}
	}
	data, err = text.AppendLines(data, "# Signatures cover exact bytes, so git must not convert line ends.", rule)
	if err != nil {
		return fault.From(err, fault.Malformed, "bad-encoding").At(path, 0)
	}
	return fsx.WriteFile(path, data, 0o644)
}
