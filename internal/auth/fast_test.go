package auth

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"testing"
	"time"

	"xmppd/internal/account"
)

const unbound = "HT-SHA-256-NONE"

func inTime() bool { return false }

func (w *world) issue(mechanism string) account.Token {
	s, err := w.Load(w.t.Context(), ana)
	check(w.t, err)
	token, err := w.IssueToken(w.t.Context(), s, "phone", mechanism, inTime)
	check(w.t, err)
	return token
}

// redeem logs in with a token. The options are those of r.
func (w *world) redeem(token account.Token, binding []byte, r Request) Result {
	sign := func(role string) []byte {
		h := hmac.New(sha256.New, []byte(token.Secret))
		h.Write(append([]byte(role), binding...))
		return h.Sum(nil)
	}
	r.Domain, r.Mechanism, r.Channel, r.Client = "localhost", token.Mechanism, w.from, token.Client
	w.steps = ""
	result := w.send(w.Start(r), "ana\x00"+string(sign("Initiator")))
	if result.Account != nil && !hmac.Equal(result.Data, sign("Responder")) {
		w.t.Fatal("the server did not prove that it has the token")
	}
	return result
}

func (w *world) fast(token account.Token) Result { return w.redeem(token, nil, Request{}) }

func TestTokenIsBoundToMechanismClientAndChannel(t *testing.T) {
	w := newWorld(t)
	w.add("ana", "secret")
	channel, own := handshake(t, tls.VersionTLS13)
	_, relayed := handshake(t, tls.VersionTLS13)
	w.from = channel
	for mechanism, kind := range map[string]string{"HT-SHA-256-EXPR": "tls-exporter", "HT-SHA-256-ENDP": "tls-server-end-point"} {
		token := w.issue(mechanism)
		for binding, data := range own {
			if string(binding) == kind {
				w.want(w.redeem(token, data, Request{}), ana)
				w.want(w.redeem(token, relayed[binding], Request{}), "not-authorized")
			}
		}
		token.Mechanism = unbound
		w.want(w.fast(token), "not-authorized")
	}
	token := w.issue(unbound)
	w.want(w.fast(token), ana)
	token.Client = "laptop"
	w.want(w.fast(token), "not-authorized")
}

func TestTokenRotation(t *testing.T) { // XEP-0484 §3.5
	w := newWorld(t)
	w.add("ana", "secret")
	old := w.issue(unbound)
	young := w.want(w.fast(old), ana)
	w.now = w.now.Add(tokenRotation)
	if due := w.want(w.fast(old), ana); young.Rotate || !due.Rotate {
		t.Errorf("rotate: %v when young, %v when due", young.Rotate, due.Rotate)
	}
	lost := w.issue(unbound)
	w.want(w.fast(old), ana)
	fresh := w.issue(unbound)
	w.want(w.fast(lost), "not-authorized")
	w.want(w.redeem(old, nil, Request{Count: 1}), ana)
	w.want(w.fast(fresh), ana)
	w.want(w.fast(old), "not-authorized")
	w.now = fresh.Expires
	w.want(w.fast(fresh), "credentials-expired")
}

func TestTokenReplayAndInvalidation(t *testing.T) { // XEP-0484 §3.4, §3.6
	w := newWorld(t)
	w.add("ana", "secret")
	token := w.issue(unbound)
	w.want(w.redeem(token, nil, Request{Count: 5}), ana)
	w.want(w.fast(token), ana)
	w.want(w.redeem(token, nil, Request{Count: 5}), "not-authorized")
	w.want(w.redeem(token, nil, Request{Count: 1<<64 - 1}), ana)
	w.now = w.now.Add(tokenRotation)
	if w.want(w.redeem(token, nil, Request{Invalidate: true}), ana).Rotate {
		t.Error("an invalidated token is to be replaced")
	}
	w.want(w.fast(token), "not-authorized")
}

func TestWarmTokenNeedsNoStore(t *testing.T) {
	w := newWorld(t)
	w.add("ana", "secret")
	token := w.issue(unbound)
	for i, steps := range []string{"r+", "r", "", ""} {
		w.want(w.redeem(token, nil, Request{Count: uint64(i + 1)}), ana)
		w.wantSteps(steps)
	}
	w.wrote(w.store.SetSuspended(t.Context(), ana, true))
	w.wrote(w.store.SetSuspended(t.Context(), ana, false))
	w.want(w.redeem(token, nil, Request{Count: 4}), "not-authorized") // the counter outlasts a new reading
	w.want(w.fast(token), ana)
	w.want(w.redeem(token, nil, Request{Invalidate: true}), ana)
	w.wantSteps("wr")
}

func TestTokenThatAnotherNodeEndsIsNotRemembered(t *testing.T) {
	for name, end := range map[string]func(other *world, token account.Token){
		"invalidated": func(w *world, token account.Token) { w.want(w.redeem(token, nil, Request{Invalidate: true}), ana) },
		"replaced":    func(w *world, _ account.Token) { w.want(w.fast(w.issue(unbound)), ana) },
		"pushed out": func(w *world, _ account.Token) {
			w.now = w.now.Add(time.Minute)
			s, err := w.Load(t.Context(), ana)
			for i := 0; i < 32 && err == nil; i++ {
				_, err = w.IssueToken(t.Context(), s, fmt.Sprint("device", i), unbound, inTime)
			}
			check(t, err)
		},
	} {
		w := newWorld(t)
		w.add("ana", "secret")
		token := w.issue(unbound)
		w.want(w.fast(token), ana)
		w.want(w.fast(token), ana)
		here := w.Authenticator
		w.start(w.cfg) // the nodes share only what the change table keeps true
		end(w, token)
		w.Authenticator = here
		if w.fast(token).Failure != "not-authorized" {
			t.Errorf("a token that was %s still works", name)
		}
	}
}

func TestTokenFollowsItsAccount(t *testing.T) {
	w := newWorld(t)
	w.add("ana", "secret")
	token := w.issue(unbound)
	for range 25 { // guesses at the password do not close this door
		w.plain("ana", "guess")
	}
	before := w.want(w.fast(token), ana).Account
	w.wrote(w.store.SetSuspended(t.Context(), ana, true))
	w.want(w.fast(token), "account-disabled")
	w.wrote(w.store.SetPassword(t.Context(), ana, w.keys("new")))
	w.want(w.fast(token), "not-authorized")
	if _, err := w.IssueToken(t.Context(), before, "phone", unbound, inTime); err == nil {
		t.Error("a login under the old password got a token")
	}

	token = w.issue(unbound)
	w.remove("ana")
	w.want(w.fast(token), "not-authorized")
	w.add("ana", "another owner")
	w.want(w.fast(token), "not-authorized")
	if _, err := w.IssueToken(t.Context(), before, "phone", unbound, inTime); err == nil {
		t.Error("the earlier owner got a token")
	}
	if _, err := w.IssueToken(t.Context(), w.cache[ana], "phone", "PLAIN", inTime); !errors.Is(err, ErrNoToken) {
		t.Errorf("a token for PLAIN: %v", err)
	}
	token = w.issue(unbound)
	w.store.Close()
	w.want(w.fast(token), "temporary-auth-failure")
}

// overtaken is a store in which something else happens while the first write of tokens waits for its lock.
type overtaken struct {
	Store
	meanwhile func()
}

func (o *overtaken) UpdateTokens(ctx context.Context, jid, client string, epoch uint32, edit func([]account.Token) ([]account.Token, error)) (account.Change, error) {
	if meanwhile := o.meanwhile; meanwhile != nil {
		o.meanwhile = nil
		meanwhile()
	}
	return o.Store.UpdateTokens(ctx, jid, client, epoch, edit)
}

func TestLateWriteSparesTheNewerToken(t *testing.T) {
	db := new(overtaken)
	w := newWorld(t, func(cfg *Config) { db.Store, cfg.Store = cfg.Store, db })
	w.add("ana", "secret")
	first := w.want(w.plain("ana", "secret"), ana).Account
	var late bool
	var newer account.Token
	db.meanwhile = func() { late, newer = true, w.issue(unbound) }
	if _, err := w.IssueToken(t.Context(), first, "phone", unbound, func() bool { return late }); !errors.Is(err, ErrNoToken) {
		t.Errorf("the late write ended with %v", err)
	}
	w.want(w.fast(newer), ana)
}
