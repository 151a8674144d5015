package transfer

import (
	"fmt"
	"os"
	"path"
	"strings"
	"testing"

	"xmppd/internal/testenv"
)

// testEjabberd has the rows that a test against the real server, in e2e/migrate, cannot provoke.
func testEjabberd(t *testing.T, server *testenv.Server) {
	testenv.Need(t, "ejabberdctl", "ejabberd")
	create := func(schemaName, rows string) string {
		schema, err := os.ReadFile("/usr/share/ejabberd/sql/" + schemaName)
		check(t, err)
		url := server.URL(t)
		server.Exec(t, "USE "+path.Base(url)+"; SET NAMES utf8mb4; SET sql_mode = '';\n"+string(schema)+rows)
		return url
	}

	url := create("mysql.sql", `
		INSERT INTO users (username, password) VALUES ('ana', 'one'), ('a b', 'x'), ('empty', '');
		INSERT INTO rosterusers (username, jid, subscription, ask) VALUES
			('ANA', 'ben@example.org', 'B', 'N'), ('ana', 'odd@example.org', 'X', 'N'), ('gone', 'ana@example.org', 'B', 'N');
		INSERT INTO vcard (username, vcard) VALUES ('ana', '<vCard xmlns="vcard-temp">');
		INSERT INTO spool (username, xml, created_at) VALUES ('ana', '<message><body>old</body></message>', FROM_UNIXTIME(1500000000));
		INSERT INTO pubsub_node (nodeid, host, node, plugin) VALUES
			(1, 'ana@example.org', 'n', 'pep'), (2, 'pubsub.example.org', 'news', 'flat'), (3, 'ana@example.net', 'n', 'pep');
		INSERT INTO pubsub_node_option VALUES (1, 'max_items', 'infinity'), (1, 'sql', 'true'), (1, 'roster_groups_allowed', '[<<"a">>,<<195,169>>]');
		INSERT INTO pubsub_state (nodeid, jid, affiliation, subscriptions) VALUES (1, 'ben@example.org', 'n', 's:1');
		INSERT INTO sr_group (name, opts) VALUES ('all', '[]');`)
	db := openStore(t, "")
	if _, err := Import(t.Context(), db, []string{url}, Options{}); err == nil || !strings.Contains(err.Error(), "--domain") {
		t.Errorf("with no domain: %v", err)
	}
	report, problems := mustImport(t, db, Options{Domain: "example.org"}, url)
	wantProblems(t, problems, `table users: "a b@example.org" is not a valid address`, "table rosterusers: ana@example.org: contact \"odd@example.org\"",
		"table vcard: ana@example.org: XML syntax error", "empty@example.org: unusable password", "table rosterusers: 1 contacts belong to no account",
		"1 PEP nodes belong to no account", "1 pubsub nodes", "1 shared rosters")
	ana := dumps(t, db)["ana@example.org"]
	wantAccount(t, ana, `ben@example.org both+listed "" []`,
		`PEP nodes: n <x xmlns='jabber:x:data' type='submit'><field var='FORM_TYPE' type='hidden'><value>http://jabber.org/protocol/pubsub#node_config</value></field>`+
			`<field var='pubsub#max_items'><value>max</value></field><field var='pubsub#roster_groups_allowed'><value>a</value><value>é</value></field></x>`,
		"PEP subscriptions: n ben@example.org",
		`<message><body>old</body><delay xmlns='urn:xmpp:delay' from='example.org' stamp='2017-07-14T02:40:00Z'/></message>`)
	if !hasPassword(ana, "one") || report.Bad != 4 {
		t.Errorf("got %+v, %v", ana.Credentials, report)
	}

	// More than a page of users, each with the same name on two hosts.
	hosts := []string{"example.net", "example.org"}
	var users, contacts []string
	for i := range pageUsers + 1 {
		for _, host := range hosts {
			users = append(users, fmt.Sprintf("('u%d', '%s', '%[3]s', '%[3]s', 'c2FsdA==', 4096)", i, host, strings.Repeat("A", 27)+"="))
			contacts = append(contacts, fmt.Sprintf("('u%d', '%s', 'friend%[1]d@%s', 'T', 'N')", i, host))
		}
	}
	db = openStore(t, "")
	_, problems = mustImport(t, db, Options{}, create("mysql.new.sql",
		"INSERT INTO users (username, server_host, password, serverkey, salt, iterationcount) VALUES "+strings.Join(users, ",")+
			"; INSERT INTO rosterusers (username, server_host, jid, subscription, ask) VALUES "+strings.Join(contacts, ",")))
	wantProblems(t, problems)
	all := dumps(t, db)
	for i := range pageUsers + 1 {
		for _, host := range hosts {
			wantAccount(t, all[fmt.Sprintf("u%d@%s", i, host)], fmt.Sprintf(`friend%d@%s to+listed "" []`, i, host))
		}
	}
}
