package redis_test

import (
	"context"
	"fmt"
	"net/http"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/delegate/redis"
)

func ExampleOpen() {
	// An address such as redis://127.0.0.1:6379/0 would connect.
	memory, err := redis.Open(context.Background(), "127.0.0.1:6379")
	if err != nil {
		fmt.Println(err)
		return
	}
	defer memory.Close()
	verifier := delegate.NewVerifier(delegate.Config{Hosts: []string{"api.example"}, Replay: memory})
	http.Handle("/", verifier.Require(http.NotFoundHandler()))
	// Output: the address of Redis is not of the form redis://[:PASSWORD@]HOST:PORT[/DB]
}
