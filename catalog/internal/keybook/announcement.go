package keybook

import (
	"fmt"
	"strings"
	"time"

	"github.com/keyturn/keyturn/trust"
)

// ChangelogFile is the changelog that a rotation starts if the catalog has none.
const ChangelogFile = "CHANGELOG.md"

// ChangelogTitle opens that file.
const ChangelogTitle = "# Changelog\n"

const announcementHeading = "## Key rotation, "

// Announcement returns the changelog's entry for a rotation.
func Announcement(date time.Time, old, next trust.Key, reason trust.Reason) string {
	return announcementHeading + date.Format(time.DateOnly) + "\n\n" +
		fmt.Sprintf("- The %s key %s is revoked (%s), and its signatures no longer count.\n",
			old.Role, announced(old), reason) +
		fmt.Sprintf("- It is replaced by %s (%s, fingerprint `%s`).\n", announced(next), next.Algorithm, next.Fingerprint) +
		"- The pin is unchanged; verifiers need only the current `ATOMS.history.jsonl`.\n"
}

// announced names a key in the changelog.
func announced(k trust.Key) string {
	if k.Holder == "" {
		return "`" + k.ID + "`"
	}
	return "`" + k.ID + "` held by \"" + k.Holder + "\""
}

// withoutHolders returns a line of an announcement as it would be for keys without holders.
func withoutHolders(line string) string {
	before, rest, found := strings.Cut(line, ` held by "`)
	name, after, closed := strings.Cut(rest, `"`)
	if !found || !closed || trust.CheckHolder(name) != nil {
		return line
	}
	return before + after
}

// onlyAnnounces reports whether a changelog holds nothing but entries for
// rotations that the policy records.
func onlyAnnounces(changelog string, policy *trust.Policy) bool {
	expected := map[string]bool{strings.TrimSpace(ChangelogTitle): true}
	for _, next := range policy.Keys() {
		old, rotated := policy.Key(next.Replaces)
		if !rotated {
			continue
		}
		// The key's reason and holder may have changed since the entry was written.
		for _, reason := range []trust.Reason{trust.Retired, trust.Lost, trust.Compromised} {
			for line := range strings.Lines(Announcement(time.Time{}, old, next, reason)) {
				expected[withoutHolders(strings.TrimSpace(line))] = true
			}
		}
	}
	for line := range strings.Lines(changelog) {
		line = withoutHolders(strings.TrimSpace(line))
		if _, err := time.Parse(announcementHeading+time.DateOnly, line); err != nil && !expected[line] {
			return false
		}
	}
	return true
}
