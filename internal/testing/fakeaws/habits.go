package fakeaws

import "sync/atomic"

// Lag has each key or secret that is made from now on refuse its first n reads as not
// found, as the eventually consistent services may. Every other refusal by KMS is of the
// key's state instead. Sign has a count of its own, as if another server answered it.
func (s *Server) Lag(n int) { s.lag.Store(int64(n)) }

// Deny takes a right away, such as "kms:Decrypt". The server checks only the KMS rights
// that a secret under a customer's key needs.
func (s *Server) Deny(action string) { s.denied.Store(action, true) }

// Allow undoes Deny.
func (s *Server) Allow(action string) { s.denied.Delete(action) }

func (s *Server) denies(action string) bool {
	_, denied := s.denied.Load(action)
	return denied
}

// staleReads counts the reads that are still to miss something new.
type staleReads struct{ atomic.Int64 }

// refusal returns one of the codes in turn, or "" once the reads have caught up.
func (r *staleReads) refusal(codes ...string) string {
	left := r.Add(-1)
	if left < 0 {
		return ""
	}
	return codes[left%int64(len(codes))]
}
