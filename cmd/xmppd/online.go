package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode/utf8"

	"github.com/dustin/go-humanize/english"

	"xmppd/internal/admin"
	"xmppd/internal/stanza"
)

type userOnlineCmd struct {
	apiFlags
	JID    string `arg:"" optional:"" name:"jid" help:"List only this account's sessions."`
	Domain string `placeholder:"DOMAIN" help:"List only this domain's sessions."`
	JSON   bool   `name:"json" help:"Print one JSON object on each line."`
}

func (cmd *userOnlineCmd) Run(ctx context.Context, c *console) error {
	server, err := cmd.api()
	if err != nil {
		return err
	}
	query := url.Values{"limit": {strconv.Itoa(admin.MaxSessionPage)}, "domain": {cmd.Domain}}
	if cmd.JID != "" {
		query.Set("jid", cmd.JID)
	}
	incomplete := false
	for first := true; ; first = false {
		page, err := call[admin.SessionPage](ctx, server, http.MethodGet, "sessions?"+query.Encode(), nil)
		if err == nil {
			err = cmd.print(c, page, first)
		}
		incomplete = incomplete || page.Incomplete
		switch {
		case err != nil:
			return err
		case page.Next == "" && incomplete:
			return fmt.Errorf("%w, so there may be more", admin.ErrIncomplete)
		case page.Next == "":
			return nil
		}
		query.Set("after", page.Next)
	}
}

func (cmd *userOnlineCmd) print(c *console, page admin.SessionPage, first bool) error {
	switch {
	case first && len(page.Sessions) == 0 && !page.Incomplete:
		fmt.Fprintln(c.err, "There are no sessions.")
		return nil
	case cmd.JSON:
		return printLines(c.out, page.Sessions)
	}
	return printSessions(c.out, page.Sessions, first)
}

func printLines(out io.Writer, sessions []admin.Session) error {
	for _, s := range sessions {
		if err := json.NewEncoder(out).Encode(s); err != nil {
			return err
		}
	}
	return nil
}

func printSessions(out io.Writer, sessions []admin.Session, heading bool) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	row := func(node string, cells ...string) {
		if len(sessions) > 0 && sessions[0].Node != "" {
			cells = append(cells, node)
		}
		fmt.Fprintln(w, strings.Join(cells, "\t"))
	}
	if heading {
		row("NODE", "SESSION", "PRESENCE", "ADDRESS", "STARTED", "TLS", "STREAM")
	}
	for _, s := range sessions {
		presence, tls, stream := "unavailable", "none", "tcp"
		if s.Available {
			presence = cmp.Or(s.Show, "online")
		}
		if s.Address == "" {
			tls = "-"
		} else if s.TLS {
			tls = cmp.Or(strings.TrimPrefix(s.TLSVersion, "TLS "), "proxy")
		}
		if s.Detached {
			stream = "detached"
		} else if s.WebSocket {
			stream = "websocket"
		}
		row(s.Node, s.JID+"/"+s.Resource.Resource, presence, cmp.Or(s.Address, "-"), s.Started.Local().Format(time.RFC3339), tls, stream)
	}
	return w.Flush()
}

type userKickCmd struct {
	apiFlags
	JID string `arg:"" name:"jid" help:"The account, such as ana@localhost, or one session, such as ana@localhost/phone."`
}

func (userKickCmd) Help() string {
	return "The user may log in again at once. To keep them out, use xmppd user suspend."
}

func (cmd *userKickCmd) Run(ctx context.Context, c *console) error {
	jid, err := stanza.ParseJID(cmd.JID)
	if err != nil {
		return err
	}
	server, err := cmd.api()
	if err != nil {
		return err
	}
	bare := jid.Bare().String()
	before, err := call[admin.SessionPage](ctx, server, http.MethodGet, "sessions?jid="+url.QueryEscape(bare), nil)
	if err != nil {
		return err
	}
	path := "accounts/" + url.PathEscape(bare) + "/disconnect?resource=" + url.QueryEscape(jid.Resource())
	if _, err := call[struct{}](ctx, server, http.MethodPost, path, nil); err != nil {
		return err
	}
	ended := slices.DeleteFunc(before.Sessions, func(s admin.Session) bool { return !jid.IsBare() && s.Resource.Resource != jid.Resource() })
	if len(ended) == 0 {
		return fmt.Errorf("%s has no session", jid)
	}
	fmt.Fprintf(c.out, "Ended %s of %s.\n", english.Plural(len(ended), "session", ""), bare)
	return nil
}

type userAnnounceCmd struct {
	apiFlags
	Text    string `arg:"" help:"The message, as one argument."`
	Subject string `placeholder:"TEXT" help:"Its subject."`
	Domain  string `placeholder:"DOMAIN" help:"Send it only to this domain's users."`
}

func (userAnnounceCmd) Help() string {
	return "It comes from each user's domain, and is not kept for those who are offline.\n\n    xmppd user announce \"We restart at noon.\""
}

func (cmd *userAnnounceCmd) Run(ctx context.Context, c *console) error {
	if strings.ContainsRune(cmd.Text+cmd.Subject, utf8.RuneError) { // which kong puts in place of such bytes
		return fmt.Errorf("the text is not UTF-8: %.80q", cmd.Subject+cmd.Text)
	}
	server, err := cmd.api()
	if err != nil {
		return err
	}
	sent, err := call[admin.Announced](ctx, server, http.MethodPost, "announcements", map[string]string{
		"body": cmd.Text, "subject": cmd.Subject, "domain": cmd.Domain,
	})
	if err != nil {
		return err
	}
	fmt.Fprintf(c.out, "The announcement is on its way to %s.\n", english.Plural(sent.Sessions, "session", ""))
	if sent.Incomplete {
		return fmt.Errorf("%w, so its users may miss it", admin.ErrIncomplete)
	}
	return nil
}
