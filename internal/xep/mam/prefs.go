package mam

import (
	"context"
	"fmt"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
)

// maxPrefsBytes is enough for over a thousand addresses. They are in memory while the account is.
const maxPrefsBytes = 64 << 10

func sendPrefs(in *router.Inbound) (*router.Task, error) { // XEP-0441 §2.1
	in.Result(in.Account.Prefs().AppendTo(nil))
	return nil, nil
}

func (s *Service) setPrefs(ctx context.Context, in *router.Inbound) error {
	prefs, err := account.ParsePrefs(in.Payload())
	if err != nil {
		return stanza.ErrBadRequest.Because("In the preferences, " + err.Error())
	}
	xml := prefs.AppendTo(nil)
	if len(xml) > maxPrefsBytes {
		s.cfg.Limited.Inc("archive-prefs-bytes")
		return stanza.ErrPolicyViolation.Because(fmt.Sprintf("The preferences may have at most %d bytes", maxPrefsBytes))
	}
	change, err := s.cfg.Store.UpdateDocuments(ctx, in.Account.JID(), func(docs account.Documents) error {
		return docs.Put(account.Document{Kind: account.ArchivePrefs, XML: xml})
	})
	if err != nil {
		return err
	}
	s.cfg.Changed(ctx, change)
	in.Result(xml)
	return nil
}
