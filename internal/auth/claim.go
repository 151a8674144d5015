package auth

import (
	"cmp"
	"strings"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
)

// resolve turns a user name, or a bare JID in the stream's domain, into an account's JID. It is "" for anything else.
func (x *Exchange) resolve(name string) string {
	if !strings.Contains(name, "@") {
		name += "@" + x.domain.name
	}
	jid, err := stanza.ParseJID(name)
	if err != nil || !jid.IsBare() || jid.Local() == "" || jid.Domain() != x.domain.name {
		return ""
	}
	return jid.String()
}

// resolveImported is resolve for the spelling that an imported account would have, or "" if that is no other.
func (x *Exchange) resolveImported(name string) string {
	local, domain, _ := strings.Cut(name, "@")
	if mapped := stanza.Nodeprep(local); mapped != local {
		return x.resolve(mapped + "@" + cmp.Or(domain, x.domain.name))
	}
	return ""
}

func (x *Exchange) isClaimed(name string) bool {
	return x.resolve(name) == x.jid || x.resolveImported(name) == x.jid
}

// claim settles which account a name means, and looks it up. A name that has no account stands for its imported
// spelling whether or not that has one, so that neither a salt nor a limit tells which.
func (x *Exchange) claim(name, authzid string, then func(*account.Snapshot) Result) Result {
	typed, imported := x.resolve(name), x.resolveImported(name)
	if typed == "" || imported == "" || typed == imported {
		return x.claimExactly(cmp.Or(typed, imported), authzid, then)
	}
	x.jid = imported
	barred := x.barredBy() != ""
	if x.jid = typed; barred { // a look-up is owed only if one of the two may go on
		if limited, ok := x.limited(); ok {
			return limited
		}
	}
	return x.lookUp(func(s *account.Snapshot) Result {
		if s == nil {
			return x.claimExactly(imported, authzid, then)
		}
		return x.claimExactly(typed, authzid, then)
	})
}

// claimExactly makes the exchange one about jid, which may be "", and looks that up.
func (x *Exchange) claimExactly(jid, authzid string, then func(*account.Snapshot) Result) Result {
	x.jid = jid
	if limited, ok := x.limited(); ok {
		x.Abandon() // claim may have looked up another spelling
		return limited
	}
	switch from := x.request.From; {
	case jid == "":
		return x.refuse()
	case authzid != "" && !x.isClaimed(authzid): // RFC 6120 §6.3.8
		x.Abandon()
		return x.deny("invalid-authzid", "You can log in only as yourself.")
	case authzid != "" && from != "" && !x.isClaimed(from): // XEP-0388 §2.3
		x.Abandon()
		return x.deny("invalid-authzid", "The stream's 'from' names someone else.")
	}
	return x.lookUp(func(s *account.Snapshot) Result {
		x.exists = s != nil
		x.forgetPredecessor(s)
		return then(s)
	})
}
