// Package aws keeps keys in AWS: in KMS, where they never leave the service, or
// in Secrets Manager, as stored seeds.
//
// Credentials, the profile, the region and the endpoint come from AWS's usual
// variables and files, which a backend reads once, on first use. The region in
// an ARN, or in a URI's region parameter, overrides the configured one.
//
// A new key or secret is read back before it is reported as made. AWS may not find it at
// once, so it is waited for, within KEYTURN_BACKEND_TIMEOUT.
//
// A call is limited by KEYTURN_BACKEND_TIMEOUT, and is made at most four times
// if it meets a passing fault. When AWS throttles one, all calls slow down together,
// and fail only if none gets through within the limit.
//
// A bad URI is a [fault.Usage], and any other failure a [fault.Signing]. Errors give
// AWS's error code and never its text, which can quote a session token.
package aws
