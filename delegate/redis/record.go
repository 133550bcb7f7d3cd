package redis

import (
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/valkey-io/valkey-go"

	"github.com/keyturn/keyturn/internal/sys/wait"
)

const (
	// replicaTimeout is how long a write waits for the replicas that wait_replicas asks for.
	replicaTimeout = time.Second

	// maxReplicaAnswers is how many times one call lets a plain URL lead it to a replica.
	maxReplicaAnswers = 3
)

// An entry is a key to be written.
type entry struct {
	key       string
	lifetime  time.Duration
	overwrite bool // for probes, which need a real write each time
}

// An attempt is one exchange with one server: the write, and the questions that show
// whether that server can be trusted to keep it.
type attempt struct {
	entry

	// token is the value to write, which is random for each call. When an answer is lost, the
	// next attempt finds the key taken, and the token tells its own write from another's.
	token  string
	repeat bool // an earlier attempt may have written the key

	askConfig bool   // ask CONFIG for the eviction policy, instead of INFO
	node      string // the node that a cluster redirected to, if any
	asking    bool   // that node is still importing the key's slot
}

// record writes an entry, and reports whether it is new. It tries again for as long as
// that may help and time is left.
func (m *Memory) record(ctx context.Context, e entry) (bool, error) {
	a := attempt{entry: e, token: rand.Text(), askConfig: m.askConfig.Load()}
	askedBothWays := false
	replicaAnswers := 0
	for pause := time.Duration(0); ; pause += time.Millisecond {
		fresh, err := m.try(ctx, a)
		if err == nil {
			m.askConfig.Store(a.askConfig)
			return fresh, nil
		}
		a.repeat = true
		a.node, a.asking = redirection(err)
		switch {
		case errors.Is(err, errPolicyHidden) && !askedBothWays:
			askedBothWays = true
			a.askConfig = !a.askConfig
		case isReplica(err) && m.settings.topology == single:
			replicaAnswers++
			if replicaAnswers == maxReplicaAnswers {
				return false, err
			}
			m.dialer.closeAll()
		case a.node != "" && m.settings.topology == cluster:
			// The next attempt goes to that node.
		case !isPassing(err):
			return false, err
		}
		if !sleep(ctx, pause) {
			return false, err
		}
	}
}

// sleep waits, and reports whether enough time is left for another attempt. Giving up a little
// early lets the caller see the last failure instead of a timeout.
func sleep(ctx context.Context, pause time.Duration) bool {
	const margin = timeout / 10
	return wait.Fits(ctx, pause+margin) && wait.For(ctx, pause)
}

// replies are the server's answers to an attempt, by the name of the command.
type replies map[commandName]valkey.ValkeyResult

type commandName int

const (
	askingCommand commandName = iota
	setCommand
	expireCommand
	getCommand
	policyCommand
	roleCommand
	waitCommand
)

// try makes one attempt. The questions follow the write on the same connection, so they
// are answered by the server that took it, with the settings that it has now.
func (m *Memory) try(ctx context.Context, a attempt) (bool, error) {
	names, commands := m.commands(a)
	answers := replies{}
	for i, result := range m.send(ctx, a.node, commands) {
		if err := result.NonValkeyError(); err != nil {
			return false, err
		}
		if node, _ := redirection(result.Error()); node != "" {
			return false, result.Error()
		}
		answers[names[i]] = result
	}
	fresh, writeErr := answers.wrote(a)
	// A server that is out of memory or disk must still have the right settings.
	if writeErr != nil && !isWritePaused(writeErr) {
		return false, writeErr
	}
	if err := m.checkServer(answers, a.askConfig); err != nil {
		return false, err
	}
	if writeErr != nil || !fresh {
		return false, writeErr
	}
	if err := m.checkReplicas(answers); err != nil {
		return false, err
	}
	return true, nil
}

func (m *Memory) commands(a attempt) ([]commandName, []valkey.Completed) {
	var names []commandName
	var commands []valkey.Completed
	build := m.client.B()
	add := func(name commandName, command valkey.Completed) {
		names = append(names, name)
		commands = append(commands, command)
	}
	addWithKey := func(name commandName, command valkey.Completed) {
		if a.asking {
			add(askingCommand, build.Asking().Build()) // It holds for one command only.
		}
		add(name, command)
	}

	if a.overwrite {
		addWithKey(setCommand, build.Set().Key(a.key).Value(a.token).Px(a.lifetime).Build())
	} else {
		addWithKey(setCommand, build.Set().Key(a.key).Value(a.token).Nx().Px(a.lifetime).Build())
	}
	if a.repeat && !a.overwrite {
		if m.settings.waitReplicas > 0 {
			// WAIT covers only this connection's writes, and the SET may have written nothing.
			addWithKey(expireCommand, build.Pexpire().Key(a.key).Milliseconds(a.lifetime.Milliseconds()).Build())
		}
		addWithKey(getCommand, build.Get().Key(a.key).Build())
	}
	if a.askConfig {
		add(policyCommand, build.ConfigGet().Parameter("maxmemory*").Build())
	} else {
		add(policyCommand, build.Info().Section("memory").Build())
	}
	add(roleCommand, build.Info().Section("replication").Build())
	if count := int64(m.settings.waitReplicas); count > 0 {
		add(waitCommand, build.Wait().Numreplicas(count).Timeout(replicaTimeout.Milliseconds()).Build())
	}
	return names, commands
}

// wrote reports whether the key holds this call's write.
func (r replies) wrote(a attempt) (bool, error) {
	err := r[setCommand].Error()
	if !valkey.IsValkeyNil(err) {
		return err == nil, err
	}
	// With NX, a nil answer means that the key was already there.
	if !a.repeat {
		return false, nil
	}
	holder, err := r[getCommand].ToString()
	if err != nil || holder != a.token {
		return false, err
	}
	if expire, sent := r[expireCommand]; sent && expire.Error() != nil {
		return false, expire.Error()
	}
	return true, nil
}
