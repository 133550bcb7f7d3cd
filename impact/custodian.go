package impact

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/delegate/custodian"
	"github.com/keyturn/keyturn/internal/encoding/cmdline"
)

// checkCustodians lists the custodians whose root is the leaked key, or that gave it to an app.
func (a *assessment) checkCustodians() {
	for _, file := range a.custodians {
		if a.isLeaked(file.content.Root) {
			a.addLeakedRoot(file.path, file.content)
		} else {
			a.checkIssuedKeys(file.path, file.content)
		}
	}
}

// addLeakedRoot lists a custodian that needs a new root, and each grant made again.
func (a *assessment) addLeakedRoot(path string, view *custodian.View) {
	const detail = "the key is the root, and can issue any Permit; grants: %d. " +
		"Every service must deny it, and a new root is a new identity"
	name, create := a.replacementFor(view.Root)
	deny := cmdline.Local().AppendOutput("deny.txt", "echo "+delegate.HashKey(view.Root).String())
	item := Item{
		Path:     path,
		Kind:     Custodian,
		OnDisk:   true,
		Detail:   fmt.Sprintf(detail, len(view.Grants)),
		Commands: append([]string{deny}, create...),
	}
	for _, grant := range view.Grants {
		args := []string{"custodian", "allow", grant.Origin, "--key", name}
		if len(grant.Scopes) > 0 {
			args = append(args, "--scopes", strings.Join(grant.Scopes, ","))
		}
		item.Commands = append(item.Commands, command(args...))
		if grant.Granted.After(item.SignedAt) {
			item.SignedAt = grant.Granted
		}
		where := "grant to " + grant.Origin
		a.addLifetime(Lifetime{Key: view.Root.ID(), Where: where, From: grant.Granted, Leaked: true})
	}
	a.addItem(item)
}

// checkIssuedKeys lists a custodian if the leaked key is one that it has given to an app.
func (a *assessment) checkIssuedKeys(path string, view *custodian.View) {
	isLeaked := func(k custodian.Issued) bool { return k.Fingerprint == a.report.Fingerprint }
	keys := issuedKeys(view)
	i := slices.IndexFunc(keys, isLeaked)
	if i < 0 {
		return
	}
	issued := keys[i]
	root := view.Root.ID()

	var commands []string
	if !slices.ContainsFunc(view.Revoked, isLeaked) {
		commands = append(commands, command("custodian", "revoke", issued.Origin, "--key", root))
	}
	denyList := command("custodian", "deny-list", "--key", root)
	commands = append(commands, cmdline.Local().AppendOutput("deny.txt", denyList))

	const detail = "the key was given to %s, and works until %s wherever the deny list is not applied"
	a.addItem(Item{
		Path:     path,
		Kind:     Custodian,
		OnDisk:   true,
		Detail:   fmt.Sprintf(detail, issued.Origin, issued.Expires.Format(time.DateOnly)),
		Commands: commands,
	})
}

// issuedKeys returns every key that a custodian remembers giving out, revoked or not.
func issuedKeys(view *custodian.View) []custodian.Issued {
	keys := slices.Clone(view.Revoked)
	for _, grant := range view.Grants {
		keys = append(keys, grant.Keys...)
	}
	return keys
}
