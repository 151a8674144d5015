package peers

import (
	"context"
	"encoding/hex"
	"errors"
	"os/exec"
	"strconv"

	"xmppd/internal/testenv/daemon"
)

// StartProsody starts Prosody on a database that exists.
func StartProsody(ctx context.Context, o Options) (*daemon.Process, error) {
	prosody, err := daemon.Find("prosody", "prosody lua-dbi-mysql lua-unbound")
	if err != nil {
		return nil, err
	}
	return start(ctx, prosody, "prosody.cfg.lua", o, func(p *daemon.Process, config string) { p.Args = []string{"-F", "--config", config} })
}

// SeedProsody makes the database anew, with the accounts.
func SeedProsody(ctx context.Context, o Options, accounts Accounts) error {
	if err := o.DB.Recreate(ctx, o.Database); err != nil {
		return err
	}
	// Prosody ships no schema file: it makes its tables when it first opens a store, and this command makes it do so.
	config, err := prepare(ctx, "prosody.cfg.lua", o, 0) // it listens nowhere
	if err != nil {
		return err
	}
	if out, err := exec.CommandContext(ctx, "prosodyctl", "--config", config, "register", "nobody", Domain, "unused").CombinedOutput(); err != nil {
		return errors.Join(errors.New("prosodyctl (apt-get install prosody lua-dbi-mysql lua-unbound): "+string(out)), err)
	}
	db, err := o.DB.Open(o.Database)
	if err != nil {
		return err
	}
	defer db.Close()
	rows := inserter{db: db, into: "prosody (host, user, store, `key`, type, value)"}
	for i, keys := range accounts.keys(&err) {
		put := func(store, key, kind, value string) { rows.add(ctx, Domain, accounts.User(i), store, key, kind, value) }
		put("accounts", "stored_key", "string", hex.EncodeToString(keys.StoredKey))
		put("accounts", "server_key", "string", hex.EncodeToString(keys.ServerKey))
		put("accounts", "salt", "string", string(keys.Salt))
		put("accounts", "iteration_count", "number", strconv.Itoa(keys.Iterations))
		put("roster", "", "json", `{"__hash":[false,{"version":1,"pending":{}}]}`)
		for contact := range accounts.Contacts(i) {
			put("roster", accounts.JID(contact), "json", `{"subscription":"both","groups":{}}`)
		}
	}
	return errors.Join(err, rows.flush(ctx))
}
