package testenv

import (
	"flag"
	"os"
)

// SeedRapid makes a package's property tests repeatable, and keeps them from
// writing failure files. Call it from TestMain. The flag -rapid.seed and the
// variable RAPID_SEED still choose another seed; 0 is a random one.
func SeedRapid() {
	setRapidDefault("rapid.seed", "RAPID_SEED", "1")
	setRapidDefault("rapid.nofailfile", "RAPID_NOFAILFILE", "true")
}

// setRapidDefault sets one of rapid's flags, unless its environment variable is set.
func setRapidDefault(name, variable, value string) {
	if os.Getenv(variable) != "" {
		return
	}
	if err := flag.Set(name, value); err != nil {
		panic("the package's tests do not import rapid: " + err.Error())
	}
}
