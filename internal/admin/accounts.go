package admin

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
)

const maxPage = 1000

type accountSummary struct {
	JID       string    `json:"jid"`
	Created   time.Time `json:"created"`
	Suspended bool      `json:"suspended"`
}

type accountDetail struct {
	accountSummary
	HasPassword bool         `json:"has_password"`
	Presence    presence     `json:"presence"`
	Roster      []rosterItem `json:"roster"`
	doubts
}

type rosterItem struct {
	JID          string   `json:"jid"`
	Name         string   `json:"name,omitempty"`
	Groups       []string `json:"groups,omitempty"`
	Subscription string   `json:"subscription"`
	Ask          bool     `json:"ask,omitempty"`
}

var subscriptions = map[account.State]string{0: "none", account.To: "to", account.From: "from", account.Both: "both"}

func summarise(jid string, v account.Version, suspended bool) accountSummary {
	return accountSummary{jid, time.UnixMicro(v.Created).UTC(), suspended}
}

func (s *Server) listAccounts(r *http.Request) (int, any, error) {
	limit, err := number(r, "limit", 100, maxPage)
	if err != nil {
		return 0, nil, err
	}
	domain := r.URL.Query().Get("domain")
	if domain != "" {
		jid, err := parseJID("domain", domain)
		if err != nil {
			return 0, nil, err
		}
		domain = jid.Domain()
	}
	records, err := s.cfg.Store.List(r.Context(), domain, r.URL.Query().Get("after"), limit+1)
	if err != nil {
		return 0, nil, err
	}
	page := struct {
		Accounts []accountSummary `json:"accounts"`
		Next     string           `json:"next,omitempty"`
	}{Accounts: []accountSummary{}}
	if len(records) > limit {
		records, page.Next = records[:limit], records[limit-1].JID
	}
	for _, record := range records {
		page.Accounts = append(page.Accounts, summarise(record.JID, record.Version, record.Suspended))
	}
	return http.StatusOK, page, nil
}

func (s *Server) createAccount(r *http.Request) (int, any, error) {
	body, err := decode[struct {
		JID      string  `json:"jid"`
		Password *string `json:"password"`
	}](r)
	if err != nil {
		return 0, nil, err
	}
	jid, err := s.accountJID("jid", body.JID)
	if err != nil {
		return 0, nil, err
	}
	var credentials account.Credentials // without any, only a JWT opens the account
	if body.Password != nil {
		if credentials, err = s.derive(r.Context(), *body.Password); err != nil {
			return 0, nil, err
		}
	}
	change, err := s.cfg.Store.Create(r.Context(), jid.String(), credentials)
	if err != nil {
		return 0, nil, err
	}
	s.changed(r, "created", jid, change)
	return http.StatusCreated, summarise(jid.String(), change.Version, false), nil
}

func (s *Server) getAccount(r *http.Request) (int, any, error) {
	jid, err := s.accountJID("jid", r.PathValue("jid"))
	if err != nil {
		return 0, nil, err
	}
	snapshot, err := s.cfg.Core.Load(r.Context(), jid.String())
	if err != nil {
		return 0, nil, err
	}
	found, err := s.lookUp(r.Context(), []stanza.JID{jid})
	if err != nil {
		return 0, nil, err
	}
	detail := accountDetail{
		accountSummary: summarise(jid.String(), snapshot.Version, snapshot.Suspended),
		HasPassword:    snapshot.Credentials() != account.Credentials{},
		Presence:       found.Presence[jid.String()],
		Roster:         []rosterItem{},
		doubts:         found.doubts,
	}
	for item := range snapshot.Items {
		if c := item.Contact(); c.State.Has(account.Listed) {
			detail.Roster = append(detail.Roster, rosterItem{c.JID, c.Name, c.Groups, subscriptions[c.State&account.Both], c.State.Has(account.PendingOut)})
		}
	}
	slices.SortFunc(detail.Roster, func(a, b rosterItem) int { return strings.Compare(a.JID, b.JID) })
	return http.StatusOK, detail, nil
}

func (s *Server) changeAccount(r *http.Request) (int, any, error) {
	jid, err := s.accountJID("jid", r.PathValue("jid"))
	if err != nil {
		return 0, nil, err
	}
	body, err := decode[struct {
		Password  *string `json:"password"`
		Suspended *bool   `json:"suspended"`
	}](r)
	if err != nil {
		return 0, nil, err
	}
	if body.Password == nil && body.Suspended == nil {
		return 0, nil, badRequest("give password, suspended or both")
	}
	if body.Password != nil {
		credentials, err := s.derive(r.Context(), *body.Password)
		if err != nil {
			return 0, nil, err
		}
		change, err := s.cfg.Store.SetPassword(r.Context(), jid.String(), credentials)
		if err != nil {
			return 0, nil, err
		}
		s.changed(r, "given a new password", jid, change)
	}
	if body.Suspended != nil {
		change, err := s.cfg.Store.SetSuspended(r.Context(), jid.String(), *body.Suspended)
		if err != nil {
			return 0, nil, err
		}
		s.changed(r, map[bool]string{true: "suspended", false: "reinstated"}[*body.Suspended], jid, change)
	}
	return http.StatusNoContent, nil, nil
}

func (s *Server) deleteAccount(r *http.Request) (int, any, error) {
	jid, err := s.accountJID("jid", r.PathValue("jid"))
	if err != nil {
		return 0, nil, err
	}
	changes, err := s.cfg.Store.Delete(r.Context(), jid.String())
	if err != nil {
		return 0, nil, err
	}
	s.changed(r, "deleted", jid, changes...)
	return http.StatusNoContent, nil, nil
}

func (s *Server) disconnect(r *http.Request) (int, any, error) {
	jid, err := s.accountJID("jid", r.PathValue("jid"))
	if resource := r.URL.Query().Get("resource"); err == nil && resource != "" {
		jid, err = parseJID("resource", jid.String()+"/"+resource)
	}
	if err != nil {
		return 0, nil, err
	}
	s.cfg.Log.Info("user disconnected through the API", "jid", jid.String())
	return http.StatusNoContent, nil, s.cfg.Core.Disconnect(r.Context(), jid)
}

// changed applies a write even if the caller has hung up, since it is committed.
func (s *Server) changed(r *http.Request, what string, jid stanza.JID, changes ...account.Change) {
	s.cfg.Core.Changed(context.WithoutCancel(r.Context()), changes...)
	s.cfg.Log.Info("account "+what+" through the API", "jid", jid.String())
}

// derive takes one password at a time, so that a back end that creates accounts in bulk leaves the cores to the loops.
func (s *Server) derive(ctx context.Context, password string) (account.Credentials, error) {
	select {
	case s.deriving <- struct{}{}:
		defer func() { <-s.deriving }()
	case <-ctx.Done():
		return account.Credentials{}, ctx.Err()
	}
	credentials, err := s.cfg.Derive(password)
	if err != nil {
		return credentials, badRequest("%v", err)
	}
	return credentials, nil
}
