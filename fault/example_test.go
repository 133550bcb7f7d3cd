package fault_test

import (
	"errors"
	"fmt"

	"github.com/keyturn/keyturn/fault"
)

func Example() {
	var err error = fault.New(fault.Usage, "bad-rule", "the rule is empty").At("ATOMS.yml", 12).WithHint("remove it")
	if e, ok := errors.AsType[*fault.Error](err); ok {
		fmt.Println(e)
		fmt.Println("code:", e.Code, "exit:", int(e.Kind), "hint:", e.Hint)
	}
	// Output:
	// ATOMS.yml:12: the rule is empty
	// code: bad-rule exit: 4 hint: remove it
}

func ExampleAll() {
	err := errors.Join(fault.New(fault.Verification, "unsigned", "it is not signed"), errors.Join(errors.New("short read")))
	for _, e := range fault.All(err) {
		fmt.Printf("%s: %s\n", e.Code, e.Message)
	}
	// Output:
	// unsigned: it is not signed
	// unreadable: short read
}
