// Package vault keeps keys in HashiCorp Vault or OpenBao. [Transit] signs in
// the server; [KV] stores a key there and signs in this process.
//
// # URIs
//
//	vault-transit:MOUNT/KEY     a key; the mount may hold slashes
//	vault-transit:MOUNT/        a place for keys; a one-word mount needs no slash
//	vault-kv:MOUNT/FOLDER       a place for keys
//	vault-kv:MOUNT/FOLDER/KEY   a key, when attaching or with a version
//
// Parameters may follow, as in a URL: addr, namespace ("root" for none),
// version, and for KV mount, which gives a mount that holds slashes. A location
// is a URI that has all of them. For Transit, id=plain leaves the namespace out
// of the id of a key that is made or attached. A URI has at most 2048 bytes.
//
// # Environment
//
// VAULT_ADDR wins over a URI's addr, and there is no default address. A URI's
// namespace wins over VAULT_NAMESPACE. The token is VAULT_TOKEN, or else the
// file ~/.vault-token. VAULT_CACERT names the only authorities to trust. All
// are read at each call. A redirect is followed only to the same scheme, host
// and port.
//
// OpenBao's BAO_ADDR, BAO_TOKEN, BAO_NAMESPACE and BAO_CACERT are read too. A call
// takes all four settings from one family, so a token never goes to a server that
// only the other family names. If both name one, a key at BAO_ADDR uses BAO_TOKEN,
// and any other key uses the VAULT_ family.
//
// # Failures
//
// A call has 30 seconds, or KEYTURN_BACKEND_TIMEOUT, and its answer at most
// 8 MiB. One that is safe to repeat is tried up to four times in that time,
// after a broken connection or the status 500, 502, 503 (unless sealed) or 504.
// The status 412 is retried until the time is up. After a 429 all calls to that
// server slow down together, and fail only if none gets through in that time.
// A write succeeds only once reads show it, since a standby lags.
//
// A bad URI or setting is a [fault.Usage] with the code "bad-backend". The rest
// are [fault.Signing], with the code "backend-sealed", "backend-denied",
// "backend-throttled", "backend-timeout", "backend-unreachable",
// "backend-failed", "missing-key", "key-exists", "wrong-key",
// "unsuitable-mount" or "unsupported-algorithm". No error holds a token or a
// private key.
package vault
