package auth

import (
	"strings"

	"github.com/xdg-go/scram"

	"xmppd/internal/account"
)

// A keyKind is one of the hash functions that accounts have keys for.
type keyKind struct {
	name string
	hash scram.HashGeneratorFcn
	size int
	of   func(account.Credentials) *account.Keys
}

var (
	sha1Keys   = &keyKind{"SCRAM-SHA-1", scram.SHA1, 20, func(c account.Credentials) *account.Keys { return c.SHA1 }}
	sha256Keys = &keyKind{"SCRAM-SHA-256", scram.SHA256, 32, func(c account.Credentials) *account.Keys { return c.SHA256 }}
)

// preferred is the best kind of keys in c.
func preferred(c account.Credentials) *keyKind {
	if c.SHA256 == nil && c.SHA1 != nil {
		return sha1Keys
	}
	return sha256Keys
}

var unescapeName = strings.NewReplacer("=2C", ",", "=3D", "=").Replace // RFC 5802 §5.1

func refuseBinding(condition, text string) Result {
	return Result{Failure: condition, Text: text, Unbound: true}
}

// scramFirst reads the client's first message far enough to find the binding and the account, which the library
// needs beforehand. The library then checks all of it.
func (x *Exchange) scramFirst(message string) Result {
	fields := strings.SplitN(message, ",", 5)
	if len(fields) < 4 || !strings.HasPrefix(fields[2], "n=") || fields[3] == "r=" {
		return malformed("This is not a SCRAM client-first-message.")
	}
	name, plus := strings.CutSuffix(x.request.Mechanism, "-PLUS")
	kind := sha1Keys
	if name == sha256Keys.name {
		kind = sha256Keys
	}

	var binding scram.ChannelBinding
	switch bindingType, bound := strings.CutPrefix(fields[0], "p="); { // RFC 5802 §6
	case bound != plus:
		return refuseBinding("malformed-request", "Channel binding goes with the -PLUS mechanisms, and only with them.")
	case bound:
		binding.Type = scram.ChannelBindingType(bindingType)
		if binding.Data = x.request.binding(binding.Type); binding.Data == nil {
			return refuseBinding("malformed-request", "That type of channel binding is not available on this connection.")
		}
	case fields[0] == "y" && x.request.binds():
		return refuseBinding("not-authorized", "Channel binding was offered, but the client did not see the offer.")
	}

	x.guesses = true
	user, authzid := unescapeName(fields[2][len("n="):]), unescapeName(strings.TrimPrefix(fields[1], "a="))
	return x.claim(user, authzid, func(s *account.Snapshot) Result { return x.scramChallenge(s, kind, binding, message) })
}

func (x *Exchange) scramChallenge(s *account.Snapshot, kind *keyKind, binding scram.ChannelBinding, message string) Result {
	x.owes = true
	keys, genuine := x.decoy(kind), false // made for everyone, so that the work is the same
	if s != nil {
		if own := kind.of(s.Credentials()); own != nil {
			keys, genuine = own, true
		}
	}
	server, err := kind.hash.NewServer(func(string) (scram.StoredCredentials, error) {
		factors := scram.KeyFactors{Salt: string(keys.Salt), Iters: keys.Iterations}
		return scram.StoredCredentials{KeyFactors: factors, StoredKey: keys.StoredKey, ServerKey: keys.ServerKey}, nil
	})
	if err != nil {
		return x.unavailable(err)
	}
	conversation := server.NewConversationWithChannelBinding(binding)
	challenge, err := conversation.Step(message)
	if err != nil {
		x.Abandon()
		return malformed("This is not a SCRAM client-first-message.")
	}
	x.next = func(message string) Result {
		if limited, ok := x.limited(); ok { // many streams may have come this far before any of them failed
			return limited
		}
		signature, err := conversation.Step(message)
		switch {
		case err != nil && signature == "":
			x.Abandon()
			return malformed("This is not a SCRAM client-final-message.")
		case signature == scram.ErrChannelBindingsDontMatch: // which is checked before the proof
			x.Abandon()
			x.report("channel-binding")
			return refuseBinding("not-authorized", "The channel binding does not match.")
		case err != nil || !conversation.Valid() || !genuine:
			return x.refuse()
		}
		return x.confirm(s, Result{Data: []byte(signature)})
	}
	return Result{Data: []byte(challenge)}
}
