package dns

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	wire "github.com/miekg/dns"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/wait"
)

// tsigFudge is how many seconds apart this machine's clock and the server's may be.
const tsigFudge = 300

// An Updater publishes by RFC 2136, to a zone's primary server.
type Updater struct {
	Server  string // HOST or HOST:PORT
	Zone    string // if empty, the server is asked
	Key     TSIGKey
	Timeout time.Duration // for each exchange, and for the records to show afterwards
}

// Publish sends one update for each record, and then waits until it can read them
// all back. The codes of its own failures are "update-refused", "tsig-rejected",
// "wrong-zone", "record-set-full", "update-failed" and "not-confirmed".
func (u *Updater) Publish(ctx context.Context, records []Record) error {
	if u.Server == "" || u.Key.secret == nil {
		return fault.New(fault.Usage, "no-tsig-key", "an update needs a server and a TSIG key")
	}
	zones := map[string]string{} // by name
	for _, r := range records {
		if zones[r.Name] == "" {
			zone, err := u.zoneOf(ctx, wire.CanonicalName(r.Name))
			if err != nil {
				return err
			}
			zones[r.Name] = zone
		}
		if err := u.add(ctx, zones[r.Name], r); err != nil {
			return err
		}
	}
	return u.confirm(ctx, records)
}

// confirm waits until the server serves the records that it has taken. A server that signs
// its zone inline acknowledges an update some time before the signed zone has it.
func (u *Updater) confirm(ctx context.Context, records []Record) error {
	const (
		firstPause   = 10 * time.Millisecond
		longestPause = 500 * time.Millisecond
	)
	limit := cmp.Or(u.Timeout, DefaultTimeout)
	deadline := time.Now().Add(limit)
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		missing, err := u.notServed(ctx, records)
		if err != nil || len(missing) == 0 {
			return err
		}
		if time.Until(deadline) < pause {
			why := fmt.Sprintf("it took the update, and does not serve the record after %s", limit)
			return u.failure("not-confirmed", missing[0], why).
				WithHint("a CNAME or a delegation at that name hides it, or the server shows you another view " +
					"of the zone; if it is only slow to sign the zone, give a longer --timeout")
		}
		if !wait.For(ctx, pause) {
			return u.failure("not-confirmed", missing[0], "it took the update, and the wait for the record was cut off").
				WithHint("publish again; a record that is there already does no harm")
		}
		records = missing
	}
}

// notServed returns those of the records that the server does not serve now.
func (u *Updater) notServed(ctx context.Context, records []Record) ([]Record, error) {
	var missing []Record
	served := map[string][]string{} // by name
	for _, r := range records {
		values, asked := served[r.Name]
		if !asked {
			var err error
			values, err = u.resolver().TXT(ctx, r.Name)
			if err != nil {
				return nil, err
			}
			served[r.Name] = values
		}
		if !slices.Contains(values, r.Value) {
			missing = append(missing, r)
		}
	}
	return missing, nil
}

func (u *Updater) resolver() Resolver {
	return Resolver{Server: u.Server, Timeout: u.Timeout}
}

// zoneOf returns the zone that holds a name: the configured one, or else the one in the
// server's SOA record.
func (u *Updater) zoneOf(ctx context.Context, name string) (string, error) {
	if u.Zone != "" {
		return wire.CanonicalName(u.Zone), nil
	}
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(u.Timeout, DefaultTimeout))
	defer cancel()
	answer, err := query(ctx, withPort(u.Server), name, wire.TypeSOA)
	if err != nil {
		return "", err
	}
	for _, rr := range slices.Concat(answer.Answer, answer.Ns) {
		if h := rr.Header(); h.Rrtype == wire.TypeSOA && wire.IsSubDomain(h.Name, name) {
			return h.Name, nil
		}
	}
	return "", fault.New(fault.Network, "wrong-zone", "%s does not say which zone holds %s", u.Server, name).
		WithHint("give the zone's primary server, or name the zone with --zone")
}

// add sends one signed update.
func (u *Updater) add(ctx context.Context, zone string, r Record) error {
	limit := cmp.Or(u.Timeout, DefaultTimeout)
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	update := new(wire.Msg).SetUpdate(zone)
	update.Insert([]wire.RR{r.rr()})
	update.SetTsig(u.Key.name, u.Key.algorithm, tsigFudge, time.Now().Unix())
	client := wire.Client{Net: "tcp", Timeout: limit, TsigSecret: map[string]string{u.Key.name: u.Key.secret()}}
	answer, _, err := client.ExchangeContext(ctx, update, withPort(u.Server))
	switch {
	case answer != nil && answer.Rcode != wire.RcodeSuccess: // a refusal may be unsigned
		return u.explainRefusal(ctx, answer, zone, r)
	case err != nil:
		return u.failure("update-failed", r, describeNetworkError(err)).
			WithHint("check the server and the network")
	case answer.IsTsig() == nil:
		return u.failure("tsig-rejected", r, "its answer is not signed").
			WithHint("check that this is the zone's own server")
	}
	return nil
}

func (u *Updater) explainRefusal(ctx context.Context, answer *wire.Msg, zone string, r Record) error {
	if tsig := answer.IsTsig(); tsig != nil && tsig.Error != 0 {
		return u.explainRejectedKey(int(tsig.Error), r)
	}
	status := "it answered " + wire.RcodeToString[answer.Rcode]
	switch answer.Rcode {
	case wire.RcodeRefused:
		return u.failure("update-refused", r, status).
			WithHint("the zone's update-policy probably does not grant TXT at that name to the key %s", u.keyName())
	case wire.RcodeNotAuth, wire.RcodeNotZone:
		return u.failure("wrong-zone", r, status).
			WithHint("the server is not the primary of a zone %s that holds that name; check --server and --zone", zone)
	case wire.RcodeServerFailure:
		return u.explainServerFailure(ctx, status, r)
	}
	return u.failure("update-failed", r, status).WithHint("see the server's log")
}

func (u *Updater) explainRejectedKey(tsigError int, r Record) error {
	e := u.failure("tsig-rejected", r, "it rejected the TSIG key "+u.keyName()+" with "+wire.RcodeToString[tsigError])
	switch tsigError {
	case wire.RcodeBadKey:
		return e.WithHint("the server knows no key of that name and algorithm")
	case wire.RcodeBadTime:
		return e.WithHint("this machine's clock and the server's are over five minutes apart")
	}
	return e.WithHint("the secret is not the one that the server has for that key")
}

// explainServerFailure looks whether the name is full, since BIND gives the reason for
// SERVFAIL only in its log.
func (u *Updater) explainServerFailure(ctx context.Context, status string, r Record) error {
	const (
		maxRecords     = 100   // BIND's default for one name and type
		maxSetSize     = 60000 // close to the most that one message holds
		recordOverhead = 16
	)
	// If the lookup fails too, the general message serves.
	values, _ := u.resolver().TXT(ctx, r.Name)
	size := len(r.Value)
	for _, value := range values {
		size += len(value) + recordOverhead
	}
	if len(values) < maxRecords && size <= maxSetSize {
		return u.failure("update-failed", r, status).
			WithHint("the record set may be full, or the server unable to write its journal; see its log")
	}
	why := fmt.Sprintf("%s, and the name already has %d TXT records, so the set is probably full", status, len(values))
	return u.failure("record-set-full", r, why).
		WithHint("delete junk and expired records, or raise BIND's max-records-per-type; " +
			"users of a busy host can each publish with --hashed")
}

func (u *Updater) keyName() string {
	return strings.TrimSuffix(u.Key.name, ".")
}

func (u *Updater) failure(code string, r Record, why string) *fault.Error {
	return fault.New(fault.Network, code, "cannot publish %s at %s: %s", r.Name, u.Server, why)
}
