package aws

import (
	"cmp"
	"context"
	"math/rand/v2"
	"net/http"
	"sync"
	"time"

	sdk "github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/ratelimit"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/smithy-go/logging"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/backendenv"
	"github.com/keyturn/keyturn/internal/sys/throttle"
)

const (
	maxAttempts    = 4
	maxConnections = 16
	maxAnswer      = 1 << 20
)

// clients holds one service's client for each region that has been asked for.
type clients[C any] struct {
	build   func(sdk.Config) C
	limiter throttle.Limiter

	mu       sync.Mutex
	config   *sdk.Config // nil until the first use
	byRegion map[string]C
}

// get returns the client of a region, or of the configured one if region is empty.
func (c *clients[C]) get(ctx context.Context, region string) (C, sdk.CredentialsProvider, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.config == nil {
		cfg, err := loadConfig(ctx, region)
		if err != nil {
			var none C
			return none, nil, err
		}
		c.config = &cfg
		c.byRegion = map[string]C{}
	}
	client, ok := c.byRegion[region]
	if !ok {
		cfg := c.config.Copy()
		cfg.Region = cmp.Or(region, cfg.Region)
		client = c.build(cfg)
		c.byRegion[region] = client
	}
	return client, c.config.Credentials, nil
}

// loadConfig reads AWS's usual variables and files. Assuming a role needs a region
// too, so defaultRegion serves if they set none.
func loadConfig(ctx context.Context, defaultRegion string) (sdk.Config, error) {
	httpClient := awshttp.NewBuildableClient().WithTransportOptions(func(t *http.Transport) {
		t.MaxIdleConnsPerHost = maxConnections
		t.MaxConnsPerHost = maxConnections
	})
	cfg, err := config.LoadDefaultConfig(ctx,
		config.WithDefaultRegion(defaultRegion),
		config.WithLogger(logging.Nop{}),
		config.WithRetryer(func() sdk.Retryer { return retry.NewStandard(briefRetries) }),
		config.WithHTTPClient(httpClient),
	)
	if err != nil {
		return sdk.Config{}, fault.New(fault.Signing, "backend-failed", "cannot read the AWS settings: %w", err).
			WithHint("check AWS_PROFILE and the AWS config file")
	}
	if cfg.Region == "" {
		return sdk.Config{}, fault.New(fault.Signing, "backend-failed", "no AWS region is set").
			WithHint("set AWS_REGION, or end the URI with ?region=REGION")
	}
	cfg.HTTPClient = limitedClient{HTTPClient: cfg.HTTPClient}
	return cfg, nil
}

// briefRetries waits up to 0.2, 0.4 and 0.8 seconds between tries.
func briefRetries(o *retry.StandardOptions) {
	o.MaxAttempts = maxAttempts
	o.RateLimiter = ratelimit.None
	first := []retry.IsErrorRetryable{retry.IsErrorRetryableFunc(leaveThrottlingToPace)}
	o.Retryables = append(first, o.Retryables...)
	o.Backoff = retry.BackoffDelayerFunc(func(attempt int, _ error) (time.Duration, error) {
		longest := (100 * time.Millisecond) << min(attempt, maxAttempts-1)
		return longest/2 + rand.N(longest/2), nil
	})
}

// onlyIfThrottled is for a call that may have worked although its answer was lost.
// It is repeated only when AWS has said that it did nothing, which is up to [clients.pace].
func onlyIfThrottled(o *retry.StandardOptions) { o.Retryables = nil }

// A limitedClient reads no more of an answer than maxAnswer.
type limitedClient struct{ sdk.HTTPClient }

func (c limitedClient) Do(r *http.Request) (*http.Response, error) {
	answer, err := c.HTTPClient.Do(r)
	if err != nil {
		return answer, err
	}
	answer.Body = http.MaxBytesReader(nil, answer.Body, maxAnswer)
	return answer, nil
}

// call makes one request within the time limit. action is its name in IAM.
func call[C, Out any](
	ctx context.Context, c *clients[C], action string, at target, do func(context.Context, C) (*Out, error),
) (*Out, error) {
	setUp, cancel := context.WithTimeout(ctx, backendenv.Timeout())
	defer cancel()
	client, credentials, err := c.get(setUp, at.region)
	if err != nil {
		return nil, err
	}
	if _, err := credentials.Retrieve(setUp); err != nil {
		if setUp.Err() != nil {
			return nil, explain(setUp, err, action, at.id)
		}
		// The cause is left out: it can hold the output of a credential_process.
		return nil, fault.New(fault.Signing, "backend-denied", "found no usable AWS credentials").
			WithHint("set AWS_PROFILE or log in; to see the cause, run: aws sts get-caller-identity")
	}
	var out *Out
	err = c.pace(ctx, at.region, func(ctx context.Context) (err error) {
		out, err = do(ctx, client)
		return err
	})
	if err != nil {
		return nil, explain(ctx, err, action, at.id)
	}
	return out, nil
}
