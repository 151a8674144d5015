package server_test

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/xmpptest"
)

func TestLargeListsDoNotWaitBehindPasswords(t *testing.T) {
	const contacts = 100
	ana := xmpptest.Account("ana", func(d *account.Dump) {
		for i := range contacts {
			d.Contacts = append(d.Contacts, account.Contact{JID: xmpptest.JID(fmt.Sprint(i)), State: account.Listed, Name: strings.Repeat("n", 1000)})
		}
	})
	srv := xmpptest.Start(t, ana)
	c := srv.Login("ana")
	for range runtime.GOMAXPROCS(0) {
		srv.Pools().CPU.Submit(func(context.Context) { <-t.Context().Done() })
	}
	if n := len(c.Roster()); n != contacts {
		t.Errorf("the roster has %d items", n)
	}
	c.Get("", "<blocklist xmlns='urn:xmpp:blocking'/>")
}
