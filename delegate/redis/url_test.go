package redis

import (
	"reflect"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
)

func TestURLsThatAreAccepted(t *testing.T) {
	local := []string{"localhost:6379"}
	for address, want := range map[string]settings{
		"redis://localhost":                {addresses: local},
		"REDIS://:6379/":                   {addresses: local},
		"redis://[::1]:7/2":                {addresses: []string{"[::1]:7"}, database: 2},
		"redis://localhost//1/2":           {addresses: local, database: 2},
		"redis://localhost/2/":             {addresses: local},
		"redis://localhost?a=b@c&d=%zz;#e": {addresses: local},
		"redis://secret@localhost":         {addresses: local, login: login{password: "secret"}},
		"redis://user:@localhost":          {addresses: local},
		"redis://user:a,b@c%2F@localhost":  {addresses: local, login: login{"user", "a,b@c/"}},
		"redis+cluster://a,[::1]:7000/0?wait_replicas=2": {
			topology: cluster, addresses: []string{"a:6379", "[::1]:7000"}, waitReplicas: 2,
		},
		"redis-sentinel://:p@a,b:1/main/3?sentinel_username=u&sentinel_password=q": {
			topology: sentinel, addresses: []string{"a:26379", "b:1"}, master: "main", database: 3,
			login: login{password: "p"}, sentinelLogin: login{"u", "q"},
		},
	} {
		got, err := parseURL(address)
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v and %v", address, got, err)
		}
	}
	for _, address := range []string{"rediss://a", "rediss+sentinel://a/main", "rediss+cluster://a"} {
		if got, err := parseURL(address); err != nil || got.tls == nil {
			t.Errorf("%s: got %+v and %v", address, got, err)
		}
	}
}

func TestABadURLIsRefusedWithoutBeingShown(t *testing.T) {
	for _, address := range []string{
		"", "redis", "redis://", "redis://:31337@", "http://:31337@a", "redis+other://:31337@a",
		"redis://:31337@a,b", "redis://:31337@a:port", "redis://:31337@a/name", "redis://:31337%zz@a",
		"redis://:31337/x@a", "redis://:31337?x@a", "redis://:31337#x@a",
		"redis://:p@31337#x@a", "redis://:p@31337?x@a", "redis+cluster://user:p@31337#x@a,b",
		"redis://:31337@a?wait_replicas=-1", "redis://a?eviction=31337", "redis://:31337@a?ca_file=x",
		"redis+sentinel://:31337@a", "redis+sentinel://:31337@a,/main", "redis+sentinel://:31337/x@a/1",
		"redis+sentinel://a/main?sentinel_password=x&31337", "redis+cluster://:31337@a/1",
	} {
		_, err := parseURL(address)
		if err == nil {
			t.Errorf("%s was accepted", address)
			continue
		}
		e := fault.From(err, fault.Network, "")
		if e.Code != "bad-redis-url" || e.Hint == "" || strings.Contains(e.Error()+e.Hint, "31337") {
			t.Errorf("%s: got %+v", address, e)
		}
	}
}
