package settings

import (
	"os"
	"path/filepath"
	"testing"
)

func TestAHomeThatIsAFileHasNoSettings(t *testing.T) {
	home := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(home, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	var s Settings
	warnings, err := s.Read(filepath.Join(home, "config.toml"), false)
	if err != nil || warnings != nil || s.Unread != nil {
		t.Errorf("got %v, %v and %v", warnings, err, s.Unread)
	}
}

func TestUnreadableSettings(t *testing.T) {
	path := t.TempDir() // not even root can read a folder as a file
	var s Settings
	if _, err := s.Read(path, true); err == nil {
		t.Error("a file that was asked for is passed over")
	}
	warnings, err := s.Read(path, false)
	if err != nil || len(warnings) != 1 || warnings[0].Code != "settings-unread" || s.Unread == nil {
		t.Errorf("got %v, %v and %v", warnings, err, s.Unread)
	}
}

func TestACatalogIsToldWhatItCannotSet(t *testing.T) {
	root := t.TempDir()
	if err := os.Mkdir(filepath.Join(root, ".atoms"), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(filepath.Join(root, ".atoms", "config.toml"), []byte("identity.experimental = false\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	s := Settings{Experimental: true}
	warnings, err := s.ReadCatalog(root, "")
	if err != nil || len(warnings) != 1 || warnings[0].Code != "ignored-setting" || !s.Experimental {
		t.Errorf("got %v, %v and %+v", warnings, err, s)
	}
}
