package trust

import (
	"strings"
	"testing"
)

func storeWithMembers(members string) []byte {
	return []byte(`{"keys":[{"kty":"OKP","crv":"Ed25519","x":"11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo",` + members + `}]}`)
}

func TestStoreWarnsOfWhatLimitsNothing(t *testing.T) {
	for members, want := range map[string]int{
		`"purposes":["publisher","revocations","ledger","auditor"]`: 0,
		`"use":"sig","key_ops":["verify"]`:                          0,
		`"purposes":[]`:                                             1,
		`"purposes":["revocation"]`:                                 1,
		`"purposes":["Ledger"]`:                                     1,
		`"use":"enc"`:                                               1,
		`"key_ops":["deriveKey"]`:                                   1,
	} {
		store, err := ParseStore(storeWithMembers(members))
		if err != nil || len(store.Warnings()) != want {
			t.Errorf("%s: %v, %v", members, store.Warnings(), err)
		}
	}
}

func TestStoreLimitsPurposes(t *testing.T) {
	_, err := ParseStore(storeWithMembers(`"purposes":[` + strings.Repeat(`"a",`, maxPurposes) + `"a"]`))
	if err == nil || !strings.Contains(err.Error(), "limit of 1000 purposes") {
		t.Error(err)
	}
}
