package fakevault

import "time"

// A quota admits so many requests in each interval. Its zero value admits all.
type quota struct {
	rate     int
	interval time.Duration
	refills  time.Time
	left     int
}

// SetQuota has the server answer 429 to all but rate requests in each interval. An
// interval of 0 lifts the quota.
func (s *Server) SetQuota(rate int, interval time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.quota = quota{rate: rate, interval: interval}
}

func (q *quota) admit() bool {
	if q.interval == 0 {
		return true
	}
	if now := time.Now(); !now.Before(q.refills) {
		q.refills = now.Add(q.interval)
		q.left = q.rate
	}
	if q.left == 0 {
		return false
	}
	q.left--
	return true
}
