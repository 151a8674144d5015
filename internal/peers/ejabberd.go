package peers

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
)

const ejabberdPackages = "ejabberd erlang-p1-mysql"

// StartEjabberd starts ejabberd on a database that has its schema. With lean set, Erlang sweeps a process's whole heap
// at each collection, which saves much memory and costs some CPU.
func StartEjabberd(ctx context.Context, o Options, lean bool) (*Process, error) {
	erl, err := find("erl", ejabberdPackages)
	if err != nil {
		return nil, err
	}
	libraries, _ := filepath.Glob("/usr/lib/*/ejabberd-*")
	drivers, _ := filepath.Glob("/usr/lib/erlang/lib/p1_mysql-*")
	if len(libraries) == 0 || len(drivers) == 0 {
		return nil, errors.New("ejabberd or its MySQL driver is missing: apt-get install " + ejabberdPackages)
	}
	s, config, err := prepare(ctx, "ejabberd.yml", o)
	if err != nil {
		return nil, err
	}
	// Idle schedulers must not spin, or CPU time would not be work done.
	cmd := exec.Command(erl, "-noinput", "+sbwt", "none", "+sbwtdcpu", "none", "+sbwtdio", "none", "+P", "250000", "+Q", "65536",
		"-mnesia", "dir", `"spool"`, "-s", "ejabberd")
	cmd.Dir = s.Dir
	cmd.Env = append(os.Environ(), "ERL_LIBS="+filepath.Dir(libraries[0]), "EJABBERD_CONFIG_PATH="+config,
		"EJABBERD_LOG_PATH="+filepath.Join(s.Dir, "ejabberd.log"))
	if lean {
		cmd.Env = append(cmd.Env, "ERL_FULLSWEEP_AFTER=0")
	}
	return Start(ctx, cmd, loopback(s.Port), filepath.Join(s.Dir, "log"))
}

// SeedEjabberd makes the database anew, with ejabberd's schema and the accounts.
func SeedEjabberd(ctx context.Context, o Options, accounts Accounts) error {
	name := "mysql.sql"
	if o.NewSchema {
		name = "mysql.new.sql"
	}
	schema, err := os.ReadFile("/usr/share/ejabberd/sql/" + name)
	if err != nil {
		return fmt.Errorf("%w: apt-get install %s", err, ejabberdPackages)
	}
	if err := o.DB.Recreate(ctx, o.Database); err != nil {
		return err
	}
	if err := o.DB.Exec(ctx, o.Database, string(schema)); err != nil {
		return err
	}
	db, err := o.DB.Open(o.Database)
	if err != nil {
		return err
	}
	defer db.Close()
	users := inserter{db: db, into: "users (username, password, serverkey, salt, iterationcount)"}
	rosters := inserter{db: db, into: "rosterusers (username, jid, nick, subscription, ask, askmessage, server, subscribe, type)"}
	encode := base64.StdEncoding.EncodeToString
	for i, keys := range accounts.keys(&err) {
		users.add(ctx, accounts.User(i), encode(keys.StoredKey), encode(keys.ServerKey), encode(keys.Salt), strconv.Itoa(keys.Iterations))
		for contact := range accounts.Contacts(i) {
			rosters.add(ctx, accounts.User(i), accounts.JID(contact), "", "B", "N", "", "N", "", "item")
		}
	}
	return errors.Join(err, users.flush(ctx), rosters.flush(ctx))
}
