package transfer

import (
	"fmt"
	"os"
	"path"
	"strings"
	"testing"

	"xmppd/internal/testenv"
)

// ejabberdDatabase returns the URL of a new one.
func ejabberdDatabase(t *testing.T, server *testenv.Server, schemaName, rows string) string {
	testenv.Need(t, "ejabberdctl", "ejabberd")
	schema, err := os.ReadFile("/usr/share/ejabberd/sql/" + schemaName)
	check(t, err)
	url := server.URL(t)
	server.Exec(t, "USE "+path.Base(url)+"; SET NAMES utf8mb4; SET sql_mode = '';\n"+string(schema)+rows)
	return url
}

// testEjabberd has the rows that a test against the real server, in e2e/migrate, cannot provoke.
func testEjabberd(t *testing.T, server *testenv.Server) {
	url := ejabberdDatabase(t, server, "mysql.sql", `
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
		"table vcard: ana@example.org: XML syntax error", "empty@example.org: the password is empty", "table rosterusers: 1 contacts belong to no account",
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
	_, problems = mustImport(t, db, Options{}, ejabberdDatabase(t, server, "mysql.new.sql",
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

// testLargeRecord runs on a server whose max_allowed_packet is below the most that an account may hold.
func testLargeRecord(t *testing.T, server *testenv.Server) {
	server.Exec(t, "SET GLOBAL max_allowed_packet = 1048576")
	defer server.Exec(t, "SET GLOBAL max_allowed_packet = DEFAULT")
	file := writeFiles(t, "a.xml", pie("<user name='ana'/>\n<user name='ben'><vCard xmlns='vcard-temp'>"+strings.Repeat("a", 1500_000)+"</vCard></user>"))
	_, err := Import(t.Context(), openStore(t, server.URL(t)), file, Options{})
	if got := fmt.Sprint(err); !strings.Contains(got, "a.xml line 2: ben@example.org") || !strings.Contains(got, "max_allowed_packet") {
		t.Errorf("got %v", err)
	}
}

func testEjabberdOddities(t *testing.T, server *testenv.Server) {
	shrinkLimits(t)
	url := ejabberdDatabase(t, server, "mysql.sql", "")
	db, options := openStore(t, ""), Options{Domain: "example.org", AllowNoPassword: true}
	report, problems := mustImport(t, db, options, url)
	if wantProblems(t, problems, "ejabberd's database: it yields no account"); report.Bad != 1 {
		t.Errorf("an empty database gave %v", report)
	}

	server.Exec(t, "USE "+path.Base(url)+`; ALTER TABLE users ADD frozen INT;
		INSERT INTO users (username, password, salt) VALUES ('ana', '`+md5Hash+`', ''), ('big', 'x', ''), ('hash', '{SHA}`+md5Hash+`', ''),
			('jwt1', '', ''), ('jwt2', 'NULL', ''), ('keys', 'c3RvcmVk', 'c2FsdA=='), ('out1', 'BANNED_ACCOUNT--1--2--Spam', ''), ('out2', 'x', '');
		INSERT INTO private_storage (username, namespace, data) VALUES ('out2', 'jabber:ejabberd:banned', '`+ejabberdBan+`');
		INSERT INTO vcard (username, vcard) VALUES ('big', CONCAT('<vCard xmlns="vcard-temp">', REPEAT('a', 2000000), '</vCard>'));
		INSERT INTO last VALUES ('ana', '1500000000000', '');
		INSERT INTO spool (username, xml, created_at) VALUES
			('ana', '<message><delay xmlns="urn:xmpp:delay" stamp="yesterday"/></message>', FROM_UNIXTIME(1500000000))`)
	report, problems = mustImport(t, db, options, url)
	wantProblems(t, problems, `table users: the column "frozen" is not understood`, `table spool: ana@example.org: the stamp "yesterday"`,
		`table last: ana@example.org: "1500000000000" is not a time`, "table vcard: big@example.org: the account is too large",
		"hash@example.org: the password is a hash", "keys@example.org: the password has a salt")
	wantSuspended(t, db, 7)
	ana := dumps(t, db)["ana@example.org"]
	wantAccount(t, ana, `<message><delay xmlns='urn:xmpp:delay' from='example.org' stamp='2017-07-14T02:40:00Z'/></message>`)
	if !hasPassword(ana, md5Hash) || report.Imported[kindPasswords] != 2 {
		t.Errorf("got %v", report)
	}
}
