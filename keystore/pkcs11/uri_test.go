package pkcs11

import "testing"

func FuzzParseURI(f *testing.F) {
	for _, s := range []string{
		"pkcs11:token=My%20Token;id=%00%ff;type=public;slot-id=07?module-name=softhsm2&pin-value=1234",
		"PKCS11:object=a;pin-source=file:/run/pin", "pkcs11:object=a;object=b", "pkcs11:?a;b",
	} {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, text string) {
		u, err := parseURI(text)
		if u.pinValue = ""; err != nil || len(u.String()) > maxURI {
			return
		}
		if again, err := parseURI(u.String()); err != nil || again != u {
			t.Errorf("%q is written as %s, which is %+v, %v", text, u, again, err)
		}
	})
}
