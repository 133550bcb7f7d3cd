package aws

import (
	"context"
	"errors"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/backendenv"
	"github.com/keyturn/keyturn/internal/sys/wait"
)

// Both services are eventually consistent: a new key or secret may not be found at once,
// and one server may know it before another does. This file waits for that.

const (
	firstPause   = 50 * time.Millisecond
	longestPause = time.Second
)

// notYetThere reports whether err is one that AWS gives for something too new. KMS may
// say that the key is in the wrong state.
func notYetThere(err error) bool {
	cause, _ := errors.AsType[callFailure](err)
	switch cause.awsCode {
	case "NotFoundException", "ResourceNotFoundException", "KMSInvalidStateException":
		return true
	default:
		return false
	}
}

// retryWhileNew calls try, and calls it again while it does not find something that was made
// less than the time limit ago. All the tries together have the time limit too. If they
// end without finding it, the error is AWS's last answer.
func retryWhileNew(ctx context.Context, made time.Time, try func(context.Context) error) error {
	limited, cancel := context.WithTimeout(ctx, backendenv.Timeout())
	defer cancel()
	err := try(limited)
	for pause := firstPause; notYetThere(err); pause = min(2*pause, longestPause) {
		if time.Since(made) >= backendenv.Timeout() {
			return err
		}
		wait.For(limited, pause)
		next := try(limited)
		cutShort := next != nil && limited.Err() != nil && ctx.Err() == nil
		if cutShort {
			return err
		}
		err = next
	}
	return err
}

// readBack waits until read finds what was just made at uri. A failure says that it was
// made, and how to adopt it.
func readBack(ctx context.Context, uri string, read func(context.Context) error) error {
	err := retryWhileNew(ctx, time.Now(), read)
	if err == nil {
		return nil
	}
	failure := asFault(err)
	if notYetThere(err) {
		failure = fault.New(fault.Signing, "backend-timeout", "the new key did not appear within %s: %w",
			backendenv.Timeout(), err).
			WithHint("wait, for AWS can take minutes")
	}
	return failure.WithHint("%s; the key was made, so then run: keyturn keys attach %s",
		failure.Hint, text.ShellWord(uri))
}

// createFailed describes a failed call that makes a key. Unless AWS has said that it did
// nothing, the key may exist, and howToFind tells the user where to look.
func createFailed(err error, howToFind string) error {
	failure := asFault(err)
	cause, _ := errors.AsType[callFailure](err)
	if !cause.mayHaveWorked {
		return failure
	}
	return failure.WithHint("%s; the key may have been made all the same: %s", failure.Hint, howToFind)
}

func asFault(err error) *fault.Error { return fault.From(err, fault.Signing, "backend-failed") }
