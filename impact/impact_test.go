package impact_test

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/impact"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/trust"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newKey(t *testing.T, algorithm key.Algorithm) *key.PrivateKey {
	t.Helper()
	k, err := key.Generate(algorithm)
	check(t, err)
	return k
}

func write(t *testing.T, dir, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(dir, name)
	check(t, os.WriteFile(path, data, 0o644))
	return path
}

func assess(t *testing.T, q impact.Query) *impact.Report {
	t.Helper()
	report, err := impact.Assess(t.Context(), q)
	check(t, err)
	return report
}

func onlyItem(t *testing.T, report *impact.Report, kind impact.Kind) impact.Item {
	t.Helper()
	if len(report.Affected) != 1 || report.Affected[0].Kind != kind {
		t.Fatalf("got %+v; want one %s", report.Affected, kind)
	}
	return report.Affected[0]
}

func codeOf(err error) string {
	if e, ok := errors.AsType[*fault.Error](err); ok {
		return e.Code
	}
	return ""
}

func TestASignedFileNeedsItsKeyRevokedAndThenSealing(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	leaked := newKey(t, key.MLDSA65)
	file := write(t, dir, "app.txt", []byte("release 1.0"))
	_, err := catalog.Init(t.Context(), dir, leaked)
	check(t, err)
	c, err := catalog.Open(dir, catalog.Options{})
	check(t, err)
	targets, _, err := c.Targets(file)
	check(t, err)
	if result := c.Sign(t.Context(), targets[0], []key.Signer{leaked}, catalog.SignOptions{}); !result.Valid {
		t.Fatal(result.Errors)
	}

	// The catalog holds the key's bytes, so its id is enough. A later date leaves nothing out.
	query := impact.Query{KeyRef: leaked.Public().ID(), Paths: []string{dir}, Since: time.Now().Add(time.Hour)}
	report := assess(t, query)
	item := onlyItem(t, report, impact.File)
	if item.Path != file || item.StillValid || item.AfterSince || report.Fingerprint != leaked.Public().Fingerprint() {
		t.Errorf("got %+v", report)
	}
	if len(report.Commands) != 2 ||
		!strings.HasPrefix(report.Commands[0], "keyturn keys revoke ") ||
		!strings.Contains(report.Commands[1], " --seal ") {
		t.Errorf("got the commands %q", report.Commands)
	}
	if len(report.Lifetimes) != 1 || !report.Lifetimes[0].Leaked {
		t.Errorf("got the lifetimes %+v", report.Lifetimes)
	}

	// The signing record outlasts the file.
	check(t, os.Remove(file))
	check(t, os.Remove(file+".ktsig"))
	report = assess(t, query)
	gone := onlyItem(t, report, impact.File)
	if gone.OnDisk || gone.Name != "app.txt" || gone.SHA256 != item.SHA256 ||
		gone.Path != item.Recorded || !report.Complete {
		t.Errorf("got %+v", report)
	}

	query.Held = []impact.HeldKey{{Public: leaked.Public(), Name: "release"}}
	report = assess(t, query)
	if report.Name != "release" || !strings.HasPrefix(report.Commands[0], "keyturn keys rotate ") {
		t.Errorf("a held key should be rotated: %+v", report)
	}

	report = assess(t, impact.Query{Key: newKey(t, key.MLDSA65).Public(), Paths: []string{dir}})
	if len(report.Affected) != 0 || len(report.Commands) != 0 {
		t.Errorf("another key has signed nothing here: %+v", report)
	}
}

func TestAnArtifactStaysValidOnlyUnderAnotherTrustedKey(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	leaked := newKey(t, key.Ed25519)
	other := newKey(t, key.Ed25519)
	data := []byte(`{"artifact_type":"exchange"}`)
	data, _, err := artifact.Sign(t.Context(), data, leaked, artifact.SignOptions{KeyID: "renamed", Optional: true})
	check(t, err)
	data, _, err = artifact.Sign(t.Context(), data, other, artifact.SignOptions{KeyID: "other"})
	check(t, err)
	write(t, dir, "x.json", data)

	query := impact.Query{Key: leaked.Public(), Paths: []string{dir}}
	if item := onlyItem(t, assess(t, query), impact.Artifact); item.StillValid {
		t.Errorf("it is valid though no key is trusted: %+v", item)
	}
	query.Trust, err = trust.NewStore(trust.Anchor{ID: "other", Public: other.Public()})
	check(t, err)
	if item := onlyItem(t, assess(t, query), impact.Artifact); !item.StillValid {
		t.Errorf("it is not valid under the other key: %+v", item)
	}
}

func TestOnlyAnEmergencyToATrustedKeyClosesALedgersWindow(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	path := filepath.Join(t.TempDir(), "audit.jsonl")
	first := newKey(t, key.Ed25519)
	leaked := newKey(t, key.Ed25519)
	thief := newKey(t, key.Ed25519)
	rescuer := newKey(t, key.Ed25519)
	writer, err := ledger.NewWriter(ledger.OpenFile(path), first, ledger.WriterOptions{})
	check(t, err)
	_, err = writer.Append(ctx, ledger.Event{Type: "t", Actor: "a"}) // entry 1
	check(t, err)
	_, err = writer.Rotate(ctx, leaked, ledger.RotateOptions{}) // 2 and 3
	check(t, err)
	_, err = writer.Rotate(ctx, thief, ledger.RotateOptions{}) // 4 and 5
	check(t, err)

	// Only the rotation that announced it gives the leaked key's bytes.
	query := impact.Query{
		KeyRef: leaked.Public().ID(),
		Paths:  []string{path},
		Since:  time.Now().Add(-time.Hour),
		Held:   []impact.HeldKey{{Public: first.Public(), Name: "first"}},
	}
	expect := func(want ledger.Window, unreadable int) {
		t.Helper()
		report := assess(t, query)
		item := onlyItem(t, report, impact.Ledger)
		if *item.Window != want || len(report.Unreadable) != unreadable || want.Open != (len(item.Commands) > 0) {
			t.Errorf("got %+v, %q and %v; want %+v", item.Window, item.Commands, report.Unreadable, want)
		}
	}
	expect(ledger.Window{From: 3, To: 5, Open: true, ClaimedFrom: 3}, 0)

	_, err = writer.Emergency(ctx, rescuer, ledger.EmergencyOptions{IncidentID: "leak"}) // 6
	check(t, err)
	expect(ledger.Window{From: 3, To: 6, Open: true, ClaimedFrom: 3}, 1)

	query.Held = append(query.Held, impact.HeldKey{Public: rescuer.Public(), Name: "rescuer"})
	expect(ledger.Window{From: 3, To: 5, ClaimedFrom: 3}, 0)

	// Damage before the key's entries does not hide them.
	data, err := os.ReadFile(path)
	check(t, err)
	check(t, os.WriteFile(path, bytes.Replace(data, []byte(`"actor":"a"`), []byte(`"actor":"b"`), 1), 0o644))
	expect(ledger.Window{From: 3, To: 6, Open: true, ClaimedFrom: 3}, 1)
}

func TestADNSRotationIsMendedByWhichSideLeaked(t *testing.T) {
	t.Parallel()
	old := newKey(t, key.Ed25519)
	current := newKey(t, key.Ed25519)
	subject, err := identity.ParseSubject(identity.User, "alice@example.test")
	check(t, err)
	now := time.Now()
	rotation := identity.Rotation{Subject: subject, Time: now, Expires: now.AddDate(1, 0, 0)}
	value, err := identity.SignRotation(t.Context(), rotation, old, current, now)
	check(t, err)
	path := write(t, t.TempDir(), "records", []byte(value+"\n"))

	for leaked, want := range map[*key.PrivateKey]string{old: "identity revoke", current: "identity rotate"} {
		report := assess(t, impact.Query{KeyRef: leaked.Public().ID(), Paths: []string{path}})
		item := onlyItem(t, report, impact.DNSRecords)
		if !strings.Contains(item.Commands[len(item.Commands)-1], want) {
			t.Errorf("got %q; want %s", item.Commands, want)
		}
	}
}

func TestWhatCannotBeReadIsListed(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	write(t, dir, "cut.json", []byte(`{"exchange": [1, `))
	write(t, dir, "lone.txt.ktsig", nil)
	write(t, dir, "notes.txt", []byte("nothing signed"))

	report, err := impact.Assess(t.Context(), impact.Query{KeyRef: "nobody", Paths: []string{dir}})
	if codeOf(err) != "unknown-key" || report == nil {
		t.Fatalf("got %+v, %v", report, err)
	}
	var codes []string
	for _, e := range report.Unreadable {
		codes = append(codes, e.Code)
	}
	if report.Files != 3 || !slices.Equal(codes, []string{"not-json", "no-catalog"}) {
		t.Errorf("got %d files and the codes %q", report.Files, codes)
	}
}

func TestBadQueries(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	public := newKey(t, key.Ed25519).Public()
	namesakes := []impact.HeldKey{{Public: public, Name: "a"}, {Public: newKey(t, key.Ed25519).Public(), Name: "A"}}
	for name, test := range map[string]struct {
		query impact.Query
		code  string
	}{
		"no path":        {impact.Query{Key: public}, "usage"},
		"empty path":     {impact.Query{Key: public, Paths: []string{""}}, "usage"},
		"missing path":   {impact.Query{Key: public, Paths: []string{filepath.Join(dir, "none")}}, "not-found"},
		"no key":         {impact.Query{Paths: []string{dir}, Held: namesakes}, "unknown-key"},
		"two keys":       {impact.Query{KeyRef: "a", Paths: []string{dir}, Held: namesakes}, "ambiguous-key"},
		"empty ledger":   {impact.Query{Key: public, Ledgers: []impact.OpenedLedger{{}}}, "usage"},
		"empty held key": {impact.Query{Key: public, Paths: []string{dir}, Held: []impact.HeldKey{{}}}, "usage"},
	} {
		if _, err := impact.Assess(t.Context(), test.query); codeOf(err) != test.code {
			t.Errorf("%s: got %v; want the code %s", name, err, test.code)
		}
	}
}

func TestASearchThatIsCutShortGivesNoReport(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	leaked := newKey(t, key.MLDSA65)
	_, err := catalog.Init(t.Context(), dir, leaked)
	check(t, err)
	for _, cancelAt := range []string{"reading", "checking"} {
		ctx, cancel := context.WithCancel(t.Context())
		progress := func(step string, _ int) func() {
			if step == cancelAt {
				cancel()
			}
			return func() {}
		}
		report, err := impact.Assess(ctx, impact.Query{Key: leaked.Public(), Paths: []string{dir}, Progress: progress})
		cancel()
		if report != nil || !errors.Is(err, context.Canceled) {
			t.Errorf("cancelled while %s: got %+v, %v", cancelAt, report, err)
		}
	}
}
