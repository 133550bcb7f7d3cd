package aws

import (
	"cmp"
	"context"
	"errors"

	sdk "github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"

	"github.com/keyturn/keyturn/internal/sys/backendenv"
	"github.com/keyturn/keyturn/internal/sys/throttle"
)

// OnThrottle has f called once, when AWS first holds a call up with its rate limit.
// f runs in that call's goroutine.
func (b *KMS) OnThrottle(f func()) { b.clients.limiter.Notify(f) }

// OnThrottle is as [KMS.OnThrottle].
func (b *Secrets) OnThrottle(f func()) { b.clients.limiter.Notify(f) }

// pace repeats a request while AWS throttles it, and slows the region's other calls
// with it. The context that try gets ends at the time limit.
func (c *clients[C]) pace(ctx context.Context, region string, try func(context.Context) error) error {
	var last error
	limitErr := c.limiter.Do(ctx, c.regionOrDefault(region), backendenv.Timeout(), func(ctx context.Context) throttle.Reply {
		last = try(ctx)
		if last == nil {
			return throttle.Reply{}
		}
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			last = errOutOfTime
			return throttle.Reply{TimedOut: true}
		}
		reply := throttle.Reply{Throttled: isThrottled(last)}
		if refusal, ok := errors.AsType[*awshttp.ResponseError](last); ok && reply.Throttled {
			reply.RetryAfter = throttle.RetryAfter(refusal.Response.Header)
		}
		return reply
	})
	if limitErr != nil {
		return errors.Join(limitErr, last) // the last answer tells whether the request may have worked
	}
	return last
}

// regionOrDefault is for after [clients.get], which reads the configuration.
func (c *clients[C]) regionOrDefault(region string) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return cmp.Or(region, c.config.Region)
}

// errOutOfTime stands for whatever became of a request that the time limit ended.
var errOutOfTime = errors.New("the time limit has passed")

// leaveThrottlingToPace keeps the SDK from repeating a throttled request by itself.
func leaveThrottlingToPace(err error) sdk.Ternary {
	if isThrottled(err) {
		return sdk.FalseTernary
	}
	return sdk.UnknownTernary
}
