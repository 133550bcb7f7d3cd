package filecmd

import (
	"context"
	"strings"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/batch"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

func (a *Group) signMissing(ctx context.Context, args []string, f signFlags, out *signResult) error {
	if len(args) == 0 {
		root, err := a.FindRoot(".")
		if err != nil {
			return err
		}
		args = []string{root}
	}
	empty := fault.New(fault.Malformed, "no-atoms", "there is no atom and no signed file in this folder")
	s, err := a.SelectTargets(args, catalog.Options{}, empty, false)
	if err != nil {
		return err
	}
	c, err := s.One()
	if err != nil {
		return err
	}
	entries, err := a.ChooseKeys(c, f.keys)
	if err == nil && len(f.keys) == 0 {
		entries, err = a.UsableKeys(c)
	}
	if err != nil {
		return err
	}
	a.WarnIfStale(c)
	var keys []*key.PublicKey
	for _, entry := range entries {
		keys = append(keys, entry.Public)
	}

	batch.Inspect(s.Items, a.Progress)
	plan := batch.PlanMending(c.Policy(), s.Items, keys)
	if len(plan.Unvouched) > 0 {
		a.Warn(fault.New(fault.Verification, "not-vouched", "left alone, since no registered key has signed them as they are: %s",
			app.SomeNames(plan.Unvouched)).WithHint("keyturn verify says what is wrong with each; review them, then sign them by name"))
	}
	out.Token, out.Review = plan.Token, app.Paths(plan.Suspect)
	if err := a.agreeToSuspects(plan, f.agree); err != nil {
		return err
	}
	signers, err := a.unlockFor(ctx, plan, entries)
	if err != nil {
		return err
	}
	s.Items = plan.Sign
	batch.Write(s.Items, a.Progress("signing", len(s.Items)), func(it batch.Item) catalog.Result {
		var chosen []key.Signer
		for _, pub := range plan.KeysFor(it) {
			chosen = append(chosen, signers[pub.Fingerprint()])
		}
		return c.Sign(ctx, it.Target, chosen, catalog.SignOptions{Force: true, Subject: it.Result.Subject})
	})
	if len(s.Items) == 0 {
		a.Say("Nothing lacks a signature that you can give.")
	}
	return a.ShowResults(s, &out.AtomsResult, "signed", app.SignedBy)
}

// agreeToSuspects returns an error unless a person has agreed to the items that only
// a compromised key had signed: on the terminal, or through the token.
func (a *Group) agreeToSuspects(plan *batch.Mending, agree string) error {
	if len(plan.Suspect) == 0 {
		return nil
	}
	a.Alert(fault.New(fault.Verification, "only-compromised", "only a compromised key had signed %s", app.SomeNames(plan.Suspect)).
		WithHint("its thief could have too; compare them with a copy that you trust before you release them"))
	if strings.EqualFold(strings.TrimSpace(agree), plan.Token) || a.ConfirmReviewed(plan.Suspect) {
		return nil
	}
	message := "nothing was signed"
	if agree != "" {
		message += ": the list is not the one that --agree stands for"
	}
	return fault.New(fault.Signing, "review-needed", "%s", message).
		WithHint("remove what is not yours and run the same command again; to agree to this very list, add: --agree %s", plan.Token)
}

// unlockFor unlocks just those of the user's keys that the plan uses.
func (a *Group) unlockFor(ctx context.Context, plan *batch.Mending, entries []keystore.Entry) (map[key.Fingerprint]key.Signer, error) {
	used := map[key.Fingerprint]bool{}
	for _, it := range plan.Sign {
		for _, pub := range plan.KeysFor(it) {
			used[pub.Fingerprint()] = true
		}
	}
	signers := map[key.Fingerprint]key.Signer{}
	for _, entry := range entries {
		if !used[entry.Public.Fingerprint()] {
			continue
		}
		signer, err := a.Store.Signer(ctx, entry)
		if err != nil {
			return nil, err
		}
		signers[entry.Public.Fingerprint()] = signer
	}
	return signers, nil
}
