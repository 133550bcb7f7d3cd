package fakevault

import (
	"math"
	"net/http"
	"strconv"
)

const indexHeader = "X-Vault-Index"

// Forever is the lag of a standby that never catches up.
const Forever = math.MaxInt

// A Standby is another node of a server's cluster. It forwards writes, and answers
// reads and requests to sign from a copy of its own. In the Enterprise dialect it
// answers 412 to a request whose X-Vault-Index it has not reached.
//
// Its lag is counted in requests, so that no test depends on the speed of a machine.
type Standby struct {
	active *Server

	// The active node's mutex guards these.
	storage *storage
	lag     int
	stale   int // reads answered since it fell behind
}

// NewStandby returns a node that answers lag reads from its old copy after each write.
func (s *Server) NewStandby(lag int) *Standby {
	n := &Standby{active: s}
	n.SetLag(lag)
	return n
}

// SetLag brings the node up to date, and sets its lag from then on.
func (n *Standby) SetLag(lag int) {
	n.active.mu.Lock()
	defer n.active.mu.Unlock()
	n.lag = lag
	n.catchUp()
}

func (n *Standby) catchUp() {
	n.storage = n.active.storage.clone()
	n.stale = 0
}

func (n *Standby) ServeHTTP(w http.ResponseWriter, r *http.Request) { n.active.serve(w, r, n.answer) }

func (n *Standby) answer(r request) answer {
	if r.isWrite() {
		return n.active.answer(r, n.active.storage)
	}
	if n.storage.index < n.active.storage.index {
		n.stale++
	}
	if n.stale > n.lag {
		n.catchUp()
	}
	demanded, _ := strconv.Atoi(r.Header.Get(indexHeader)) // 0 if there is none
	if demanded > n.storage.index {
		return refusal(http.StatusPreconditionFailed, "required index state not present")
	}
	return n.active.answer(r, n.storage)
}
