package custodian

import (
	"context"
	"crypto/hpke"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

const (
	maxRegistries  = 64
	maxRegistryURL = 1000

	languageTagPattern = `^[A-Za-z]{2,8}(-[A-Za-z0-9]{1,8}){0,4}$`
)

var themes = []string{"system", "light", "dark"}

// SetPreferences replaces what travels with each session.
func (c *Custodian) SetPreferences(ctx context.Context, p delegate.Preferences) error {
	if err := checkPreferences(p); err != nil {
		return err
	}
	return c.update(ctx, func(s *state) (bool, error) {
		s.Preferences = p
		return true, nil
	})
}

func checkPreferences(p delegate.Preferences) error {
	if !slices.Contains(themes, p.Theme) {
		return badPreferences("the theme is system, light or dark, not %.40q", p.Theme)
	}
	// The pattern is compiled here, so that programs do not pay for it when they start.
	if !regexp.MustCompile(languageTagPattern).MatchString(p.Language) {
		return badPreferences("%.40q is not a language tag such as en or pt-BR", p.Language)
	}
	registries := slices.Concat(p.Guides, p.Shelters)
	if len(registries) > maxRegistries {
		return badPreferences("there may be %d guides and shelters in all", maxRegistries)
	}
	for _, r := range registries {
		if !isRegistryURL(r.URL) {
			return badPreferences("%.80q is not an http or https URL", r.URL)
		}
	}
	return nil
}

func isRegistryURL(s string) bool {
	u, err := url.Parse(s)
	return err == nil && httpx.IsWebURL(u) && len(s) <= maxRegistryURL
}

func badPreferences(format string, args ...any) error {
	return fault.New(fault.Usage, "bad-preferences", format, args...)
}

// ParseRegistries reads one guide or shelter a line: its URL, a space, and the
// hash of its public key.
func ParseRegistries(lines string) ([]delegate.Registry, error) {
	var list []delegate.Registry
	for line := range strings.Lines(lines) {
		line = strings.TrimSpace(line)
		if line == "" {
			continue
		}
		registry, ok := parseRegistry(line)
		if !ok {
			return nil, badPreferences("%.80q is not a URL, a space and a key's hash of 64 hex digits", line)
		}
		list = append(list, registry)
	}
	return list, nil
}

func parseRegistry(line string) (delegate.Registry, bool) {
	words := strings.Fields(line)
	if len(words) != 2 {
		return delegate.Registry{}, false
	}
	registry := delegate.Registry{URL: words[0]}
	err := registry.PublicKeyHash.UnmarshalText([]byte(words[1]))
	return registry, err == nil
}

// SetEncryptionKey sets the X-Wing public key that sessions carry; nil removes it.
func (c *Custodian) SetEncryptionKey(ctx context.Context, public []byte) error {
	if public != nil {
		if _, err := hpke.MLKEM768X25519().NewPublicKey(public); err != nil {
			return fault.New(fault.Malformed, "bad-key", "it is not an X-Wing public key of 1,216 bytes")
		}
	}
	return c.update(ctx, func(s *state) (bool, error) {
		s.EncryptionKey = public
		return true, nil
	})
}
