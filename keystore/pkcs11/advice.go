package pkcs11

import (
	"errors"

	"github.com/keyturn/keyturn/fault"
)

// An advice is the error code and the hint that a class of failures share.
type advice struct {
	code string
	hint string
}

var (
	adviceFailed = advice{
		code: "backend-failed",
		hint: "look in the module's log for the cause",
	}
	adviceWrongPIN = advice{
		code: "wrong-pin",
		hint: "check the PIN before you try again: a token locks after a few wrong ones",
	}
	adviceLocked = advice{
		code: "backend-sealed",
		hint: "have the token's security officer set the user PIN",
	}
	adviceDenied = advice{
		code: "backend-denied",
		hint: "check that the token and the key allow this to the user, with one login",
	}
	adviceGone = advice{
		code: "backend-unreachable",
		hint: "check that the token is connected",
	}
	adviceMissing = advice{
		code: "missing-key",
		hint: "check that the key is still in the token",
	}
	adviceBusy = advice{
		code: "backend-throttled",
		hint: "stop other programs that use the token, and try again",
	}
	adviceWrongKey = advice{
		code: "wrong-key",
		hint: "put the right objects back in the token, or attach another key",
	}
	adviceUnsupported = advice{
		code: "unsupported-algorithm",
		hint: "choose another algorithm or another token",
	}
	adviceInterrupted = advice{
		code: "backend-failed",
		hint: "run it again",
	}
	adviceOutOfTime = advice{
		code: "backend-timeout",
		hint: "check the token, or allow more time",
	}
	adviceCancelled = advice{
		code: "backend-denied",
		hint: "run it again, and enter the PIN on the token's keypad",
	}
	adviceDamaged = advice{
		code: "backend-failed",
		hint: "restore the data object and its AES key from the token's backup",
	}
	adviceNoPIN = advice{
		code: "backend-denied",
		hint: "set KEYTURN_PKCS11_PIN, add pin-source=/path/to/file to the URI, or run in a terminal",
	}
)

// adviceOn returns the advice for the status in err. If there is none, or err is nil,
// that is adviceFailed.
func adviceOn(err error) advice {
	s, ok := errors.AsType[status](err)
	if !ok {
		return adviceFailed
	}
	_, a := s.describe()
	return a
}

// needsReconnect reports whether connecting to the token afresh could cure err.
func needsReconnect(err error) bool {
	a := adviceOn(err)
	return a == adviceGone || a == adviceMissing || errors.Is(err, ckrNotLoggedIn)
}

// explain turns a failure to do something into a fault, unless it is one.
func explain(err error, doing string) error {
	if err == nil || isFault(err) {
		return err
	}
	return adviceOn(err).errorf("cannot %s: %w", doing, err)
}

// asFault describes err, which must not be nil.
func asFault(err error) *fault.Error { return fault.From(err, fault.Signing, adviceFailed.code) }

// ranOutOfTime reports whether err ended a wait, for the module or for a free session.
func ranOutOfTime(err error) bool {
	return err != nil && (asFault(err).Code == adviceOutOfTime.code || errors.Is(err, ckrSessionCount))
}

func isFault(err error) bool {
	_, ok := errors.AsType[*fault.Error](err)
	return ok
}

func (a advice) errorf(format string, args ...any) *fault.Error {
	return fault.New(fault.Signing, a.code, format, args...).WithHint("%s", a.hint)
}
