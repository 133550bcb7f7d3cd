package proxy

import (
	"fmt"
	"math"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

// A Limit allows that many requests at once, and gives them back evenly over the period.
// The zero Limit allows any number.
type Limit struct {
	Requests int
	Per      time.Duration
}

// ParseLimit reads a limit such as "20/s", "600/m", "1000/h" or "50/10s". "none" gives the zero Limit.
func ParseLimit(text string) (Limit, error) {
	if text == "none" {
		return Limit{}, nil
	}
	count, period, _ := strings.Cut(strings.TrimSpace(text), "/")
	if period == "s" || period == "m" || period == "h" {
		period = "1" + period
	}
	requests, countErr := strconv.Atoi(count)
	per, periodErr := time.ParseDuration(period)
	if countErr != nil || periodErr != nil || requests < 1 || per <= 0 {
		return Limit{}, fault.New(fault.Usage, "bad-limit", "%.80q is not a number of requests in a time", text).
			WithHint("write it as 20/s, 600/m, 1000/h or 50/10s, or as none")
	}
	return Limit{Requests: requests, Per: per}, nil
}

func (l Limit) isSet() bool { return l != Limit{} }

func (l Limit) check() error {
	if l.isSet() && (l.Requests < 1 || l.Per <= 0) {
		return fault.New(fault.Usage, "bad-limit", "a limit cannot be %d requests in %s", l.Requests, l.Per).
			WithHint("set both Requests and Per above zero, or neither")
	}
	return nil
}

// generationSize bounds a limiter's memory. It remembers at least this many of the keys
// that were seen last, and at most twice as many.
const generationSize = 1 << 16

// A limiter applies a limit to each key. A key that it has forgotten starts with a full
// allowance, since refusing new keys would let a flood of them lock everyone out.
type limiter[K comparable] struct {
	limit Limit

	mu     sync.Mutex
	recent map[K]*rate.Limiter
	older  map[K]*rate.Limiter
}

// charge takes one request from a key's allowance. If none is left it takes nothing, and
// returns how long it will be until there is one.
func (l *limiter[K]) charge(key K) (wait time.Duration, ok bool) {
	if !l.limit.isSet() {
		return 0, true
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	allowance := l.allowanceOf(key)
	if allowance.AllowN(now, 1) {
		return 0, true
	}
	seconds := (1 - allowance.TokensAt(now)) / float64(allowance.Limit())
	return time.Duration(seconds * float64(time.Second)), false
}

func (l *limiter[K]) allowanceOf(key K) *rate.Limiter {
	if allowance := l.recent[key]; allowance != nil {
		return allowance
	}
	allowance := l.older[key]
	if allowance == nil {
		perSecond := float64(l.limit.Requests) / l.limit.Per.Seconds()
		allowance = rate.NewLimiter(rate.Limit(perSecond), l.limit.Requests)
	}
	if l.recent == nil || len(l.recent) >= generationSize {
		l.older = l.recent
		l.recent = map[K]*rate.Limiter{}
	}
	l.recent[key] = allowance
	return allowance
}

// refuseOverLimit answers 429. who is "client" or "identity", and the codes are
// "client-rate-limited" and "identity-rate-limited".
func (p *Proxy) refuseOverLimit(w http.ResponseWriter, r *http.Request, who string, limit Limit, wait time.Duration) {
	seconds := max(1, int(math.Ceil(wait.Seconds())))
	e := fault.New(fault.Verification, who+"-rate-limited",
		"this %s is over its limit of %d in %s", who, limit.Requests, limit.Per).
		WithHint("wait %ds, and then sign the request anew", seconds)
	p.report(r, e)
	w.Header().Set("Retry-After", fmt.Sprint(seconds))
	httpx.Refuse(w, http.StatusTooManyRequests, e)
}
