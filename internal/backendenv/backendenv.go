// Package backendenv reads the environment that all key backends share.
package backendenv

import (
	"os"
	"time"
)

// Timeout returns the limit on one call to a backend, retries included:
// KEYTURN_BACKEND_TIMEOUT if that is a positive duration, else 30 seconds.
func Timeout() time.Duration {
	if d, err := time.ParseDuration(os.Getenv("KEYTURN_BACKEND_TIMEOUT")); err == nil && d > 0 {
		return d
	}
	return 30 * time.Second
}
