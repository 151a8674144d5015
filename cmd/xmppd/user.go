package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"xmppd/internal/config"
	"xmppd/internal/stanza"
	"xmppd/internal/store"
)

type userCmd struct {
	Add       userAddCmd       `cmd:"" help:"Create an account."`
	Passwd    userPasswdCmd    `cmd:"" help:"Set an account's password."`
	Suspend   userSuspendCmd   `cmd:"" help:"Lock an account out, but keep its data."`
	Reinstate userReinstateCmd `cmd:"" help:"Let a suspended account log in again."`
	Delete    userDeleteCmd    `cmd:"" help:"Delete an account, and cancel its subscriptions."`
	List      userListCmd      `cmd:"" help:"List the accounts, one on each line."`

	Online   userOnlineCmd   `cmd:"" help:"List the sessions of a running server, or of its cluster."`
	Kick     userKickCmd     `cmd:"" help:"End an account's sessions, or one of them."`
	Announce userAnnounceCmd `cmd:"" help:"Send a message to everyone who is online."`
}

type accountArg struct {
	dataFlags
	JID string `arg:"" name:"jid" help:"The account, such as ana@localhost."`
}

func (a *accountArg) parse() (stanza.JID, error) {
	jid, err := stanza.ParseJID(strings.TrimSpace(a.JID))
	if err != nil {
		return jid, err
	}
	if jid.Local() == "" || !jid.IsBare() {
		return jid, fmt.Errorf("%q is not the address of an account, such as ana@localhost", a.JID)
	}
	return jid, nil
}

// change applies edit to an account that should exist, and says that it is done.
func (a *accountArg) change(ctx context.Context, c *console, done string, edit func(*store.Store, config.Settings, string) error) error {
	jid, err := a.parse()
	if err != nil {
		return err
	}
	settings, err := a.existing()
	if err != nil {
		return err
	}
	st, err := a.open(ctx, c, settings)
	if err != nil {
		return err
	}
	defer st.Close()
	if err := edit(st, settings, jid.String()); err != nil {
		return fmt.Errorf("%s: %w", jid, err)
	}
	fmt.Fprintf(c.out, "%s %s.\n", done, jid)
	return nil
}

type userAddCmd struct {
	accountArg
	passwordFlag
}

func (userAddCmd) Help() string {
	return "It asks for the password. In a script:\n\n    echo \"$PASSWORD\" | xmppd user add ana@localhost --password-stdin"
}

func (cmd *userAddCmd) Run(ctx context.Context, c *console) error {
	jid, err := cmd.parse()
	if err != nil {
		return err
	}
	settings, err := cmd.settings()
	if err != nil {
		return err
	}
	st, err := cmd.open(ctx, c, settings)
	if err != nil {
		return err
	}
	defer st.Close()
	credentials, err := cmd.credentials(ctx, c, settings)
	if err != nil {
		return err
	}
	if _, err := st.Create(ctx, jid.String(), credentials); err != nil {
		return fmt.Errorf("%s: %w", jid, err)
	}
	fmt.Fprintf(c.out, "Created %s.\n", jid)
	if !slices.Contains(settings.Domains, jid.Domain()) {
		fmt.Fprintf(c.err, "It can log in to a server that runs with --domain %s.\n", jid.Domain())
	}
	return nil
}

type userPasswdCmd struct {
	accountArg
	passwordFlag
}

func (userPasswdCmd) Help() string {
	return "The account's streams are closed, and its login tokens (XEP-0484) stop working."
}

func (cmd *userPasswdCmd) Run(ctx context.Context, c *console) error {
	return cmd.change(ctx, c, "Set the password of", func(st *store.Store, settings config.Settings, jid string) error {
		credentials, err := cmd.credentials(ctx, c, settings)
		if err == nil {
			_, err = st.SetPassword(ctx, jid, credentials)
		}
		return err
	})
}

type userSuspendCmd struct{ accountArg }

func (cmd *userSuspendCmd) Run(ctx context.Context, c *console) error {
	return cmd.change(ctx, c, "Suspended", func(st *store.Store, _ config.Settings, jid string) error {
		_, err := st.SetSuspended(ctx, jid, true)
		return err
	})
}

type userReinstateCmd struct{ accountArg }

func (cmd *userReinstateCmd) Run(ctx context.Context, c *console) error {
	return cmd.change(ctx, c, "Reinstated", func(st *store.Store, _ config.Settings, jid string) error {
		_, err := st.SetSuspended(ctx, jid, false)
		return err
	})
}

type userDeleteCmd struct{ accountArg }

func (cmd *userDeleteCmd) Run(ctx context.Context, c *console) error {
	return cmd.change(ctx, c, "Deleted", func(st *store.Store, _ config.Settings, jid string) error {
		_, err := st.Delete(ctx, jid)
		return err
	})
}

type userListCmd struct {
	dataFlags
	Domain    string `placeholder:"DOMAIN" help:"List only this domain's accounts."`
	Suspended bool   `help:"List only suspended accounts."`
}

func (cmd *userListCmd) Run(ctx context.Context, c *console) error {
	if cmd.Domain != "" {
		jid, err := stanza.ParseJID(cmd.Domain)
		if err != nil {
			return fmt.Errorf("--domain: %w", err)
		}
		cmd.Domain = jid.Domain()
	}
	settings, err := cmd.existing()
	if err != nil {
		return err
	}
	st, err := openToRead(ctx, c, settings)
	if errors.Is(err, store.ErrEmpty) { // an empty list is still the right one
		fmt.Fprintln(c.err, "xmppd:", err)
		return nil
	} else if err != nil {
		return err
	}
	defer st.Close()
	out := bufio.NewWriter(c.out)
	for after := ""; ; {
		page, err := st.List(ctx, cmd.Domain, after, 1000)
		if err != nil || len(page) == 0 {
			return err
		}
		for _, record := range page {
			if after = record.JID; record.Suspended || !cmd.Suspended {
				fmt.Fprintln(out, record.JID)
			}
		}
		if err := out.Flush(); err != nil {
			return err
		}
	}
}
