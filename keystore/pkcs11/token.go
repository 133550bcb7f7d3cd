package pkcs11

import (
	"context"
	"strings"
	"sync/atomic"
)

// A token is one backend's use of one token in one slot.
type token struct {
	info   tokenInfo
	pool   *pool
	guard  *loginGuard
	closed atomic.Bool // the backend has left the pool
}

// A tokenID identifies a token, in whichever slot it is.
type tokenID struct {
	module module
	label  string
	serial string
}

// A foundToken is a token, and the path of the module that it was found in.
type foundToken struct {
	token      *token
	modulePath string
}

// A connection is a token that has been logged in to.
type connection struct {
	token *token
	at    uri    // pins the token and the module, and has no PIN
	pin   []byte // if one was sent for this connection; its user clears it
}

// connect finds u's token and logs in.
func (b *Backend) connect(ctx context.Context, u uri) (connection, error) {
	found, err := withTimeLimit(ctx, "list the PKCS#11 tokens", func(context.Context) (foundToken, error) {
		return b.findToken(u)
	})
	if err != nil {
		return connection{}, err
	}
	t := found.token
	pin, err := b.login(ctx, t, u)
	if err != nil {
		return connection{}, err
	}
	pinned := uri{
		token:      t.info.label,
		serial:     t.info.serial,
		object:     u.object,
		id:         u.id,
		typ:        u.typ,
		modulePath: found.modulePath,
		pinSource:  u.pinSource,

		alwaysAuthenticate: u.alwaysAuthenticate,
	}
	// A token can move to another slot, so the slot is kept only if there is no serial number.
	if pinned.serial == "" {
		pinned.slot = u.slot
	}
	return connection{token: t, at: pinned, pin: pin}, nil
}

func (b *Backend) findToken(u uri) (foundToken, error) {
	path, m, err := b.load(u)
	if err != nil {
		return foundToken{}, err
	}
	info, err := selectToken(m, u)
	if err != nil {
		return foundToken{}, err
	}
	t, replaced, err := b.tokenOf(m, info)
	if err != nil {
		return foundToken{}, err
	}
	if replaced != nil {
		_ = replaced.close() // its sessions are with a slot that the token has left
	}
	return foundToken{token: t, modulePath: path}, nil
}

// selectToken returns the one token of a module that u selects.
func selectToken(m module, u uri) (tokenInfo, error) {
	all, err := m.tokens()
	if err != nil {
		return tokenInfo{}, err
	}
	var matches []tokenInfo
	for _, t := range all {
		if u.selects(t) {
			matches = append(matches, t)
		}
	}
	if len(matches) == 0 {
		return tokenInfo{}, adviceGone.errorf("no PKCS#11 token matches the URI; the module has %s", listTokens(all)).
			WithHint("connect the token, or correct token= and serial= in the URI")
	}
	if len(matches) > 1 {
		return tokenInfo{}, badURI("it matches %d tokens", len(matches)).WithHint("choose one of %s", listTokens(all))
	}
	return matches[0], nil
}

// listTokens returns the URIs of tokens, for a message.
func listTokens(tokens []tokenInfo) string {
	if len(tokens) == 0 {
		return "none"
	}
	var uris []string
	for _, t := range tokens {
		uris = append(uris, uri{token: t.label, serial: t.serial}.String())
	}
	return strings.Join(uris, ", ")
}

// tokenOf returns the backend's use of a token. One that has moved to another slot
// gets another pool, but keeps its guard, so a refused PIN stays refused. The caller
// closes the use that this replaced.
func (b *Backend) tokenOf(m module, info tokenInfo) (t, replaced *token, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed {
		return nil, nil, errClosed()
	}
	id := tokenID{module: m, label: info.label, serial: info.serial}
	known := b.tokens[id]
	if known != nil && known.info.slot == info.slot {
		return known, nil, nil
	}
	t = &token{info: info, pool: joinPool(id, info), guard: new(loginGuard)}
	if known != nil {
		t.guard = known.guard
	}
	b.tokens[id] = t
	return t, known, nil
}
