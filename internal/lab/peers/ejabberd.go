package peers

import (
	"context"
	"database/sql"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"xmppd/internal/load/population"
	"xmppd/internal/testenv/daemon"
)

const ejabberdPackages = "ejabberd erlang-p1-mysql"

// StartEjabberd starts ejabberd on a database that has its schema. With lean set, Erlang sweeps a process's whole heap
// at each collection, which saves much memory and costs some CPU.
func StartEjabberd(ctx context.Context, o Options, lean bool) (*daemon.Process, error) {
	erl, err := daemon.Find("erl", ejabberdPackages)
	if err != nil {
		return nil, err
	}
	libraries, _ := filepath.Glob("/usr/lib/*/ejabberd-*")
	drivers, _ := filepath.Glob("/usr/lib/erlang/lib/p1_mysql-*")
	if len(libraries) == 0 || len(drivers) == 0 {
		return nil, daemon.Missing("ejabberd or its MySQL driver", ejabberdPackages)
	}
	return start(ctx, erl, "ejabberd.yml", o, func(p *daemon.Process, config string) {
		// Idle schedulers must not spin, or CPU time would not be work done.
		p.Args = []string{"-noinput", "+sbwt", "none", "+sbwtdcpu", "none", "+sbwtdio", "none", "+P", "250000", "+Q", "65536",
			"-mnesia", "dir", `"spool"`, "-s", "ejabberd"}
		p.Env = []string{"ERL_LIBS=" + filepath.Dir(libraries[0]), "EJABBERD_CONFIG_PATH=" + config, "EJABBERD_LOG_PATH=" + p.Path("ejabberd.log")}
		if lean {
			p.Env = append(p.Env, "ERL_FULLSWEEP_AFTER=0")
		}
	})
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
	if err := o.DB.ExecIn(ctx, o.Database, string(schema)); err != nil {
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
	if err := errors.Join(err, users.flush(ctx), rosters.flush(ctx)); err != nil || !o.Phones {
		return err
	}
	return seedEjabberdNodes(ctx, db, accounts)
}

// ejabberdNodeOptions are what ejabberd 23.01 stores for a new PEP node, but for its access model.
const ejabberdNodeOptions = "deliver_notifications=true deliver_payloads=true itemreply=none max_items=1 max_payload_size=250000 " +
	"notification_type=headline notify_config=false notify_delete=false notify_retract=false persist_items=true " +
	"presence_based_delivery=true publish_model=publishers purge_offline=false roster_groups_allowed=[] rsm=true " +
	"send_last_published_item=on_sub_and_presence sql=true subscribe=true"

// seedEjabberdNodes writes the rows that publishing would, in a small part of the time.
func seedEjabberdNodes(ctx context.Context, db *sql.DB, accounts Accounts) error {
	const published = "001700:000000:000000" // an Erlang timestamp
	nodes := inserter{db: db, into: "pubsub_node (nodeid, host, node, plugin)"}
	states := inserter{db: db, into: "pubsub_state (nodeid, jid, affiliation)"}
	options := inserter{db: db, into: "pubsub_node_option (nodeid, name, val)"}
	items := inserter{db: db, into: "pubsub_item (nodeid, itemid, publisher, creation, modification, payload)"}
	nodeID := func(i, at int) string { return strconv.Itoa(i*len(population.Nodes) + at) }
	for i := 1; i <= accounts.Count; i++ {
		for at, node := range population.Nodes {
			nodes.add(ctx, nodeID(i, at), accounts.JID(i), node.Name, "pep")
		}
	}
	if err := nodes.flush(ctx); err != nil { // first, since the other rows refer to these
		return err
	}
	for i := 1; i <= accounts.Count; i++ {
		for at, node := range population.Nodes {
			id, access := nodeID(i, at), "presence"
			if node.Open {
				access = "open"
			}
			for option := range strings.FieldsSeq("access_model=" + access + " " + ejabberdNodeOptions) {
				name, value, _ := strings.Cut(option, "=")
				options.add(ctx, id, name, value)
			}
			states.add(ctx, id, accounts.JID(i), "o")
			item, payload := node.Item(i)
			items.add(ctx, id, item, accounts.JID(i)+"/bench", published, published, payload)
		}
	}
	return errors.Join(states.flush(ctx), options.flush(ctx), items.flush(ctx))
}
