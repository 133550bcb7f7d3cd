package catalog_test

import (
	"slices"
	"testing"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
)

func TestResultErr(t *testing.T) {
	if err := (catalog.Result{Valid: true}).Err(); err != nil {
		t.Errorf("a valid result has the error %v", err)
	}
	if (catalog.Result{}).Err() == nil {
		t.Error("the zero result has no error")
	}
	causes := []*fault.Error{
		fault.New(fault.Verification, "revoked", "one"),
		fault.New(fault.Verification, "expired", "two"),
	}
	for _, want := range [][]*fault.Error{causes[:1], causes} {
		if got := fault.All(catalog.Result{Errors: want}.Err()); !slices.Equal(got, want) {
			t.Errorf("Err holds %v, want %v", got, want)
		}
	}
}
