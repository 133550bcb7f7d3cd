// Package aws keeps keys in AWS: in KMS, where they never leave the service, or
// in Secrets Manager, as stored seeds.
//
// Credentials, the profile, the region and the endpoint come from AWS's usual
// variables and files, which a backend reads once, on first use. The region in
// an ARN, or in a URI's region parameter, overrides the configured one.
//
// A call is limited by KEYTURN_BACKEND_TIMEOUT, and is made at most four times
// if it is throttled or meets a passing fault. A bad URI is a [fault.Usage], and
// any other failure a [fault.Signing]. Errors give AWS's error code and never its
// text, which can quote a session token.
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
)

const (
	maxAttempts    = 4
	maxConnections = 16
	maxAnswer      = 1 << 20
)

// clients holds one service's client for each region that has been asked for.
type clients[C any] struct {
	build func(sdk.Config) C

	mu       sync.Mutex
	config   *sdk.Config
	byRegion map[string]C
}

func (c *clients[C]) get(ctx context.Context, region string) (client C, _ sdk.CredentialsProvider, _ error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.config == nil {
		// Assuming a role needs a region too, so the first one serves if none is set.
		cfg, err := loadConfig(ctx, region)
		if err != nil {
			return client, nil, err
		}
		if cfg.Region == "" {
			return client, nil, fault.New(fault.Signing, "backend-failed", "no AWS region is set").
				WithHint("set AWS_REGION, or end the URI with ?region=REGION")
		}
		c.config, c.byRegion = &cfg, map[string]C{}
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

func loadConfig(ctx context.Context, defaultRegion string) (sdk.Config, error) {
	cfg, err := config.LoadDefaultConfig(ctx,
		config.WithDefaultRegion(defaultRegion),
		config.WithLogger(logging.Nop{}),
		config.WithRetryer(func() sdk.Retryer { return retry.NewStandard(briefRetries) }),
		config.WithHTTPClient(awshttp.NewBuildableClient().WithTransportOptions(func(t *http.Transport) {
			t.MaxIdleConnsPerHost, t.MaxConnsPerHost = maxConnections, maxConnections
		})))
	if err != nil {
		return cfg, fault.New(fault.Signing, "backend-failed", "cannot read the AWS settings: %w", err).
			WithHint("check AWS_PROFILE and the AWS config file")
	}
	cfg.HTTPClient = limitedClient{cfg.HTTPClient}
	return cfg, nil
}

// briefRetries waits up to 0.2, 0.4 and 0.8 seconds.
func briefRetries(o *retry.StandardOptions) {
	o.MaxAttempts, o.RateLimiter = maxAttempts, ratelimit.None
	o.Backoff = retry.BackoffDelayerFunc(func(attempt int, _ error) (time.Duration, error) {
		half := 50 * time.Millisecond << min(attempt, maxAttempts-1)
		return half + rand.N(half), nil
	})
}

type limitedClient struct{ sdk.HTTPClient }

func (c limitedClient) Do(r *http.Request) (*http.Response, error) {
	answer, err := c.HTTPClient.Do(r)
	if err == nil {
		answer.Body = http.MaxBytesReader(nil, answer.Body, maxAnswer)
	}
	return answer, err
}

// call makes one request within the time limit. action is its name in IAM.
func call[C, Out any](ctx context.Context, c *clients[C], action string, at target, do func(context.Context, C) (*Out, error)) (*Out, error) {
	ctx, cancel := context.WithTimeout(ctx, backendenv.Timeout())
	defer cancel()
	client, credentials, err := c.get(ctx, at.region)
	if err != nil {
		return nil, err
	}
	if _, err := credentials.Retrieve(ctx); err != nil && ctx.Err() == nil {
		// The cause is left out: it can hold the output of a credential_process.
		return nil, fault.New(fault.Signing, "backend-denied", "found no usable AWS credentials").
			WithHint("set AWS_PROFILE or log in; to see the cause, run: aws sts get-caller-identity")
	}
	out, err := do(ctx, client)
	if err != nil {
		return nil, describe(ctx, err, action, at.id)
	}
	return out, nil
}
