package format

import "testing"

func TestNewer(t *testing.T) {
	for got, want := range map[string]bool{
		"keyturn-file-v3": true, "keyturn-file-v10": true,
		"keyturn-file-v2": false, "keyturn-file-v1": false, "keyturn-pin-v3": false, "keyturn-file-vx": false, "3": false, "": false,
	} {
		if err := Newer(got, "keyturn-file-v2"); (err != nil) != want {
			t.Errorf("%q: got %v", got, err)
		}
	}
}
