// Package webhook posts signed JSON to a URL that the operator has set.
package webhook

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/cenkalti/backoff/v5"
)

const (
	postTimeout    = 10 * time.Second
	retryFor       = time.Minute
	signatureField = "Xmppd-Signature"
)

// Config says where posts go, and how they are signed.
type Config struct {
	URL, Secret string
	Version     string
	Now         func() time.Time
	Failed      func() // is called for each try that fails
}

// Client posts to one URL.
type Client struct {
	cfg  Config
	http *http.Client
}

// New returns a client, which connects when it first posts.
func New(cfg Config) *Client {
	return &Client{cfg, &http.Client{
		Transport: http.DefaultTransport.(*http.Transport).Clone(),
		Timeout:   postTimeout,
		// What is known of users goes only where the settings say.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// Close lets go of the connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// Deliver blocks until body is taken, a minute has passed or ctx ends.
func (c *Client) Deliver(ctx context.Context, body []byte) error {
	_, err := backoff.Retry(ctx, func() (struct{}, error) {
		err := c.post(ctx, body)
		if err != nil {
			c.cfg.Failed()
		}
		return struct{}{}, err
	}, backoff.WithMaxElapsedTime(retryFor))
	return err
}

func (c *Client) post(ctx context.Context, body []byte) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.cfg.URL, bytes.NewReader(body))
	if err != nil {
		return errors.New("the webhook's address is not a URL")
	}
	// The time is signed too, so that a receiver can refuse a replay.
	now := strconv.FormatInt(c.cfg.Now().Unix(), 10)
	mac := hmac.New(sha256.New, []byte(c.cfg.Secret))
	mac.Write([]byte(now + "."))
	mac.Write(body)
	request.Header.Set(signatureField, "t="+now+",v1="+hex.EncodeToString(mac.Sum(nil)))
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("User-Agent", "xmppd/"+c.cfg.Version)

	response, err := c.http.Do(request)
	if failed, ok := errors.AsType[*url.Error](err); ok {
		return failed.Err // without the URL, which may hold a secret
	} else if err != nil {
		return err
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, 4096) // lets the connection be used again
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("it answered %d", response.StatusCode)
	}
	return nil
}
