package pkcs11

import (
	"context"
	"strings"
	"sync"
)

const maxSessions = 16

// A token is one token in one slot, with its pool of sessions.
type token struct {
	module module
	info   tokenInfo
	guard  *loginGuard

	busy     chan struct{}  // has an item for each session in use
	idle     chan sessionID // kept open, since closing the last one logs out
	creating sync.Mutex     // held while a key is added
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

// connect finds u's token and logs in. The URI that it returns pins the token
// and the module, and has no PIN.
func (b *Backend) connect(ctx context.Context, u uri) (*token, uri, error) {
	found, err := withTimeLimit(ctx, "list the PKCS#11 tokens", func(context.Context) (foundToken, error) {
		return b.findToken(u)
	})
	if err != nil {
		return nil, uri{}, err
	}
	t := found.token
	if err := b.login(ctx, t, u); err != nil {
		return nil, uri{}, err
	}
	pinned := uri{
		token:      t.info.label,
		serial:     t.info.serial,
		object:     u.object,
		id:         u.id,
		typ:        u.typ,
		modulePath: found.modulePath,
		pinSource:  u.pinSource,
	}
	// A token can move to another slot, so the slot is kept only if there is no serial number.
	if pinned.serial == "" {
		pinned.slot = u.slot
	}
	return t, pinned, nil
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
	return foundToken{token: b.tokenOf(m, info), modulePath: path}, nil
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

// tokenOf returns the backend's pool for a token. A token that has moved to another
// slot gets a new pool, but keeps its guard, so a refused PIN stays refused.
func (b *Backend) tokenOf(m module, info tokenInfo) *token {
	b.mu.Lock()
	defer b.mu.Unlock()
	id := tokenID{module: m, label: info.label, serial: info.serial}
	known := b.tokens[id]
	if known != nil && known.info.slot == info.slot {
		return known
	}
	poolSize := lowerLimit(info.maxSessions, maxSessions)
	t := &token{
		module: m,
		info:   info,
		guard:  &loginGuard{turn: make(chan struct{}, 1)},
		busy:   make(chan struct{}, poolSize),
		idle:   make(chan sessionID, poolSize),
	}
	if known != nil {
		t.guard = known.guard
	}
	b.tokens[id] = t
	return t
}

// lowerLimit returns the stricter of two limits, where 0 means no limit.
func lowerLimit(a, b uint) uint {
	if a == 0 || b == 0 {
		return max(a, b)
	}
	return min(a, b)
}
