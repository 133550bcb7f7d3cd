package keychain

import (
	"context"
	"errors"
	"strings"

	"github.com/zalando/go-keyring"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// errNotKept is for a keychain that reports no failure and stores nothing, as the Secret
// Service does when its prompt is dismissed.
var errNotKept = errors.New("the keychain took the key, but does not have it")

// On macOS go-keyring runs the security tool, drops what that prints, and returns only its
// exit status. That is the low byte of one of the Security framework's codes.
const (
	exitInteractionRequired   = -25315 & 0xff // errSecInteractionRequired
	exitInteractionNotAllowed = -25308 & 0xff // errSecInteractionNotAllowed: no prompt can be shown, as over SSH
	exitAuthFailed            = -25293 & 0xff // errSecAuthFailed: the password was wrong
	exitUserCanceled          = -128 & 0xff   // errSecUserCanceled
)

// An exitError is an [os/exec.ExitError].
type exitError interface {
	error
	ExitCode() int
}

// isLocked reports whether err comes from a locked keychain on the system goos.
func isLocked(err error, goos string) bool {
	if goos != "darwin" {
		message := err.Error()
		return strings.Contains(message, "failed to unlock") ||
			strings.Contains(message, " locked") ||
			strings.Contains(message, "IsLocked")
	}
	exit, ok := errors.AsType[exitError](err)
	if !ok {
		return false
	}
	switch exit.ExitCode() {
	case exitInteractionRequired, exitInteractionNotAllowed, exitAuthFailed, exitUserCanceled:
		return true
	default:
		return false
	}
}

// explain describes a call that failed on the system goos. It never takes a locked or absent
// keychain for a missing key.
func explain(err error, goos, verb, location string) *fault.Error {
	fail := func(code, hint string) *fault.Error {
		return fault.New(fault.Signing, code, "cannot %s %s: %w", verb, location, err).WithHint("%s", hint)
	}
	switch {
	case errors.Is(err, keyring.ErrNotFound):
		return fail("missing-key", "check the account; a keychain belongs to one user of one machine")
	case errors.Is(err, keyring.ErrSetDataTooBig):
		return fail("unsupported-algorithm", "an ML-DSA key without its seed is too large; use another backend")
	case errors.Is(err, context.DeadlineExceeded):
		return fail("backend-timeout", "answer the keychain's prompt, or allow longer with KEYTURN_BACKEND_TIMEOUT")
	case errors.Is(err, context.Canceled):
		return fail("backend-failed", "run it again")
	case errors.Is(err, errNotKept):
		return fail("backend-failed", "it may be locked; "+unlockHint(goos))
	case isLocked(err, goos):
		return fault.New(fault.Signing, "backend-sealed",
			"cannot %s %s: the keychain is locked (%w)", verb, location, err).
			WithHint("%s", unlockHint(goos))
	default:
		return fail("backend-unreachable", unreachableHint(goos))
	}
}

// storeFailed is [explain] for storing a key. sent says that the keychain may have it.
func storeFailed(err error, goos, location string, sent bool) error {
	failure := explain(err, goos, "store", location)
	if !sent {
		return failure
	}
	return failure.WithHint("%s; the key may have been stored all the same, and if so run: keyturn keys attach %s",
		failure.Hint, text.ShellWord(location))
}

func unlockHint(goos string) string {
	if goos == "darwin" {
		return "unlock the keychain, and allow any prompt; over SSH, run: security unlock-keychain"
	}
	return "unlock the keychain"
}

func unreachableHint(goos string) string {
	switch goos {
	case "darwin":
		return "check that this user has a login keychain: security default-keychain"
	case "windows":
		return "the Credential Manager needs a logon session with the user's profile"
	default:
		return "it needs a session bus and a Secret Service, such as gnome-keyring"
	}
}
