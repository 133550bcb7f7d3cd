package spelling

import "testing"

func TestResembles(t *testing.T) {
	for _, c := range []struct {
		word, want string
		resembles  bool
	}{
		{"Not-After", "not_after", true},
		{"tenants", "tenant", true},
		{"tennt", "tenant", true},
		{"tenent", "tenant", true},
		{"tneant", "tenant", true},
		{"t\u0435nant", "tenant", true},
		{"tennet", "tenant", false},
		{"enviromnet", "environment", true},
		{"enviro", "environment", false},
		{"", "name", false},
	} {
		if got := Resembles(c.word, c.want); got != c.resembles {
			t.Errorf("Resembles(%q, %q) = %v", c.word, c.want, got)
		}
	}
}
