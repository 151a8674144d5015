package pep

import (
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/router"
)

func TestContactsThatAreAccountsCostNothingAbroad(t *testing.T) {
	p := &Service{cfg: Config{Router: router.New(router.Core{Domains: []string{"localhost", "other.example"}})}}
	owner := account.NewSnapshot(&account.Record{JID: "ana@localhost", Contacts: []account.Contact{
		{JID: "ben@localhost", State: account.Both}, {JID: "cy@other.example", State: account.Both},
	}})
	ev := event{Node: "mood", xml: []byte("<event/>")}
	if n := testing.AllocsPerRun(100, func() { p.audienceAbroad(owner, ev, nil) }); n != 0 {
		t.Errorf("finding nobody takes %v allocations", n)
	}
}
