package trust_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// A maintainer starts a history, and a verifier holds it to the pin.
func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	alice, err := key.Generate(key.MLDSA65)
	check(err)
	policy, err := trust.NewPolicy("acme", nil)
	check(err)
	check(policy.Add(trust.NewKey(alice.Public(), trust.Maintainer)))
	record, err := new(trust.History).Propose(policy, time.Time{}, time.Now())
	check(err)
	check(record.Sign(context.Background(), alice))
	file, err := record.Bytes()
	check(err)
	pin := record.Checkpoint().Digest

	history, err := trust.ParseHistory(file)
	check(err)
	check(history.CheckPin(pin, trust.Checkpoint{}))
	trusted := history.Policy()
	verdict := trusted.Check(trusted.Rules().ForFile(), nil, time.Now())
	fmt.Println(trusted.Name(), "needs", trust.Describe(verdict.Missing))
	// Output: acme needs 1 more catalog-maintainer signature
}

func ExampleRules_ForAtom() {
	rule, err := trust.ParseRule("3 of 5 of role:ratifier + 1 of role:catalog-maintainer")
	if err != nil {
		log.Fatal(err)
	}
	rules := trust.Rules{"governance/*": rule}
	fmt.Println(rules.ForAtom("governance", "charter"))
	fmt.Println(rules.ForAtom("design-spec", "wire-format"))
	// Output:
	// 1 of role:catalog-maintainer + 3 of role:ratifier
	// 1 of role:catalog-maintainer + 1 of role:editor
}
