package aws

import (
	"context"
	"errors"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws/retry"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

func isThrottled(err error) bool {
	return retry.ThrottleErrorCode{Codes: retry.DefaultThrottleErrorCodes}.IsErrorThrottle(err).Bool()
}

// describe explains a failed call. what is the key or secret concerned, if any.
func describe(ctx context.Context, err error, action, what string) error {
	fail := func(code, why, hint string) error {
		return fault.New(fault.Signing, code, "%s failed: %s", strings.TrimSuffix(action+" on "+what, " on "), why).WithHint("%s", hint)
	}
	refusal, refused := errors.AsType[smithy.APIError](err)
	switch _, unsent := errors.AsType[*smithyhttp.RequestSendError](err); {
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		return fail("backend-timeout", "AWS did not answer in time", "check the network, or allow longer with KEYTURN_BACKEND_TIMEOUT")
	case ctx.Err() != nil:
		return fail("backend-failed", "it was interrupted", "run the command again")
	case unsent:
		return fail("backend-unreachable", "there is no connection to AWS", "check the network, the region and any AWS_ENDPOINT_URL")
	case !refused:
		return fail("backend-failed", "the answer cannot be read", "check any AWS_ENDPOINT_URL and proxy")
	}
	code := refusal.ErrorCode()
	if len(code) > 60 || strings.ContainsFunc(strings.ToLower(code), func(r rune) bool { return r < 'a' || r > 'z' }) {
		code = "an unknown error"
	}
	switch code {
	case "AccessDeniedException", "AccessDenied":
		return fail("backend-denied", "access is denied", "allow "+action+" in the IAM policy and in the resource's own")
	case "UnrecognizedClientException", "InvalidSignatureException", "InvalidClientTokenId", "ExpiredTokenException", "IncompleteSignature":
		return fail("backend-denied", "AWS refuses the credentials ("+code+")", "log in again, and check the clock")
	case "NotFoundException", "ResourceNotFoundException":
		return fail("missing-key", "it is not found", "check the name, the account and the region")
	case "DisabledException", "KMSInvalidStateException", "InvalidRequestException", "DecryptionFailure":
		return fail("backend-sealed", "it is disabled, awaits deletion or cannot be decrypted ("+code+")", "enable or restore it, or use another key")
	case "ResourceExistsException":
		return fail("key-exists", "a secret has that name", "choose another name, or adopt that key: keyturn keys attach "+text.ShellWord("aws-secrets:"+what))
	}
	if isThrottled(err) {
		return fail("backend-throttled", "AWS is limiting requests ("+code+")", "wait and run the command again, or raise the quota")
	}
	return fail("backend-failed", "AWS answered with "+code, "CloudTrail has the details")
}
