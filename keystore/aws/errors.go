package aws

import (
	"context"
	"errors"
	"net"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws/retry"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/throttle"
)

// A diagnosis is what keyturn makes of a failed call. It never holds AWS's own text,
// which can quote a session token.
type diagnosis struct {
	code  string
	cause string
	hint  string
}

// explain describes a failed call. id is the key or secret concerned, if any.
func explain(ctx context.Context, err error, action, id string) error {
	subject := action
	if id != "" {
		subject += " on " + id
	}
	d := diagnose(ctx, err, action, id)
	cause := callFailure{text: d.cause, mayHaveWorked: mayHaveWorked(err)}
	if refusal, ok := errors.AsType[smithy.APIError](err); ok {
		cause.awsCode = printableCode(refusal)
	}
	return fault.New(fault.Signing, d.code, "%s failed: %w", subject, cause).WithHint("%s", d.hint)
}

// A callFailure stands in for the SDK's error, as the cause of a fault.
type callFailure struct {
	text          string
	awsCode       string // empty if AWS gave none
	mayHaveWorked bool
}

func (f callFailure) Error() string { return f.text }

// mayHaveWorked is false if AWS refused a call, or could not be connected to.
func mayHaveWorked(err error) bool {
	if network, ok := errors.AsType[*net.OpError](err); ok && network.Op == "dial" {
		return false
	}
	answer, ok := errors.AsType[*smithyhttp.ResponseError](err)
	refused := ok && answer.HTTPStatusCode()/100 == 4
	return !refused
}

// kmsRightsHint continues a hint with the KMS rights that an action of Secrets Manager
// may need. AWS has one error code, whichever right is missing.
func kmsRightsHint(action string) string {
	const prefix = "; a secret under a customer managed KMS key also needs "
	switch action {
	case "secretsmanager:GetSecretValue":
		return prefix + "kms:Decrypt on that key"
	case "secretsmanager:CreateSecret":
		return prefix + "kms:GenerateDataKey and kms:Decrypt on that key"
	default:
		return ""
	}
}

func diagnose(ctx context.Context, err error, action, id string) diagnosis {
	if errors.Is(err, throttle.ErrLimited) {
		return diagnosis{
			code:  "backend-throttled",
			cause: "AWS is limiting requests, and took none in time",
			hint:  "run the command again later, raise the quota, or allow longer with KEYTURN_BACKEND_TIMEOUT",
		}
	}
	if errors.Is(err, errOutOfTime) || errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return diagnosis{
			code:  "backend-timeout",
			cause: "AWS did not answer in time",
			hint:  "check the network, or allow longer with KEYTURN_BACKEND_TIMEOUT",
		}
	}
	if ctx.Err() != nil {
		return diagnosis{code: "backend-failed", cause: "it was interrupted", hint: "run the command again"}
	}
	if _, unsent := errors.AsType[*smithyhttp.RequestSendError](err); unsent {
		return diagnosis{
			code:  "backend-unreachable",
			cause: "there is no connection to AWS",
			hint:  "check the network, the region and any AWS_ENDPOINT_URL",
		}
	}
	refusal, ok := errors.AsType[smithy.APIError](err)
	if !ok {
		return diagnosis{
			code:  "backend-failed",
			cause: "the answer cannot be read",
			hint:  "check any AWS_ENDPOINT_URL and proxy",
		}
	}
	return diagnoseRefusal(refusal, action, id)
}

// diagnoseRefusal goes by the error code that AWS answered with.
func diagnoseRefusal(refusal smithy.APIError, action, id string) diagnosis {
	awsCode := printableCode(refusal)
	switch awsCode {
	case "AccessDeniedException", "AccessDenied":
		return diagnosis{
			code:  "backend-denied",
			cause: "access is denied",
			hint:  "allow " + action + " in the IAM policy and in the resource's own" + kmsRightsHint(action),
		}
	case "UnrecognizedClientException", "InvalidSignatureException", "InvalidClientTokenId",
		"ExpiredTokenException", "IncompleteSignature":
		return diagnosis{
			code:  "backend-denied",
			cause: "AWS refuses the credentials (" + awsCode + ")",
			hint:  "log in again, and check the clock",
		}
	case "NotFoundException", "ResourceNotFoundException":
		return diagnosis{
			code:  "missing-key",
			cause: "it is not found",
			hint:  "check the name, the account and the region",
		}
	case "DisabledException", "KMSInvalidStateException", "InvalidRequestException":
		return diagnosis{
			code:  "backend-sealed",
			cause: "it is disabled or awaits deletion (" + awsCode + ")",
			hint:  "enable or restore it, or use another key",
		}
	case "DecryptionFailure", "EncryptionFailure":
		return diagnosis{
			code:  "backend-sealed",
			cause: "the secret's KMS key cannot be used (" + awsCode + ")",
			hint:  "check that the KMS key exists and is enabled" + kmsRightsHint(action),
		}
	case "ResourceExistsException":
		uri := text.ShellWord(secretsScheme + ":" + id)
		return diagnosis{
			code:  "key-exists",
			cause: "a secret has that name",
			hint:  "choose another name, or adopt that key: keyturn keys attach " + uri,
		}
	}
	return diagnosis{code: "backend-failed", cause: "AWS answered with " + awsCode, hint: "CloudTrail has the details"}
}

// printableCode returns a refusal's error code if that is one short word, and so
// cannot be a token.
func printableCode(refusal smithy.APIError) string {
	code := refusal.ErrorCode()
	notLetter := func(r rune) bool { return r < 'a' || r > 'z' }
	if len(code) > 60 || strings.ContainsFunc(strings.ToLower(code), notLetter) {
		return "an unknown error"
	}
	return code
}

func isThrottled(err error) bool {
	throttleCodes := retry.ThrottleErrorCode{Codes: retry.DefaultThrottleErrorCodes}
	return throttleCodes.IsErrorThrottle(err).Bool()
}
