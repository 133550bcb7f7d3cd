package testenv

import (
	"flag"
	"os"
)

// SeedRapid makes a package's property tests repeatable, and keeps them from
// writing failure files. Call it from TestMain. The flag -rapid.seed and the
// variable RAPID_SEED still choose another seed; 0 is a random one.
func SeedRapid() {
	for _, s := range []struct{ flag, env, value string }{
		{"rapid.seed", "RAPID_SEED", "1"},
		{"rapid.nofailfile", "RAPID_NOFAILFILE", "true"},
	} {
		if os.Getenv(s.env) != "" {
			continue
		}
		if err := flag.Set(s.flag, s.value); err != nil {
			panic("the package's tests do not import rapid: " + err.Error())
		}
	}
}
