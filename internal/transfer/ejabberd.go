package transfer

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"

	"xmppd/internal/stanza"
	"xmppd/internal/store"
)

// pageUsers is how many accounts are held at once. Each page costs one query for each table.
const pageUsers = 100

var userColumns = []string{"username", "server_host", "type", "password", "serverkey", "salt", "iterationcount", "created_at"}

// ejabberd reads one snapshot of an ejabberd database. Its newer schema adds server_host to each table.
type ejabberd struct {
	*importer
	tx     *sql.Tx
	tables map[string]map[string]bool // each with its columns

	// The page being read: the users of host after first, up to last.
	host, first, last string
	users             map[string]*entry
}

func (im *importer) openEjabberd(url string) (source, error) {
	hostConfigs, err := store.ParseURL(url)
	if err != nil {
		return source{}, err
	}
	config := hostConfigs[0]
	config.InterpolateParams, config.Timeout, config.ReadTimeout = true, 10*time.Second, 30*time.Minute
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return source{}, err
	}
	db := sql.OpenDB(connector)
	j := &ejabberd{importer: im, tables: map[string]map[string]bool{}}
	hosts, err := j.inspect(im.ctx, db)
	release := func() {
		if j.tx != nil {
			_ = j.tx.Rollback() // nothing was written
		}
		db.Close()
	}
	if err != nil {
		release()
		return source{}, fmt.Errorf("ejabberd's database: %w", err)
	}
	return source{name: "ejabberd's database", close: release, read: func() error {
		if err := j.reportColumns(); err != nil {
			return err
		}
		for _, host := range hosts {
			if err := j.readHost(host); err != nil {
				return fmt.Errorf("ejabberd's database: %w", err)
			}
		}
		return j.countTheRest()
	}}, nil
}

// inspect learns the schema, and returns the hosts.
func (j *ejabberd) inspect(ctx context.Context, db *sql.DB) (hosts []string, err error) {
	if j.tx, err = db.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelRepeatableRead, ReadOnly: true}); err != nil {
		return nil, err
	}
	err = j.query("SELECT table_name, column_name FROM information_schema.columns WHERE table_schema = DATABASE()", nil, func(v []string) {
		if j.tables[v[0]] == nil {
			j.tables[v[0]] = map[string]bool{}
		}
		j.tables[v[0]][v[1]] = true
	})
	switch {
	case err != nil:
		return nil, err
	case j.tables["prosody"] != nil && j.tables["users"] == nil:
		return nil, errors.New("it is Prosody's; export it as XEP-0227 with prosody-migrator, and import the files")
	case !j.tables["users"]["username"] || !j.tables["users"]["password"]:
		return nil, errors.New("it has no table users with username and password, so it is not ejabberd's")
	case !j.hosted() && j.Domain == "":
		return nil, errors.New("its schema does not name the users' domain: give it with --domain")
	}
	host, group := "''", ""
	if j.hosted() {
		host, group = "server_host", " GROUP BY server_host ORDER BY server_host"
	}
	err = j.query("SELECT "+host+", COUNT(DISTINCT username) FROM users"+group, nil, func(v []string) {
		count, _ := strconv.ParseInt(v[1], 10, 64)
		j.total.Add(count * bytesPerAccount)
		hosts = append(hosts, v[0])
	})
	return hosts, err
}

// reportColumns tells of what an operator has added to the table of users, since it may be what locks some out.
func (j *ejabberd) reportColumns() error {
	e := &entry{}
	for _, column := range slices.Sorted(maps.Keys(j.tables["users"])) {
		if !slices.Contains(userColumns, column) {
			e.warn(place{source: "table users"}, fmt.Sprintf("the column %q is not understood", column))
		}
	}
	return j.emit(e)
}

func (j *ejabberd) hosted() bool { return j.tables["users"]["server_host"] }

// query passes each row as text, with NULL as "".
func (j *ejabberd) query(query string, args []string, row func([]string)) error {
	values := make([]any, len(args))
	for i, arg := range args {
		values[i] = arg
	}
	rows, err := j.tx.QueryContext(j.ctx, query, values...)
	if err != nil {
		return err
	}
	defer rows.Close()
	columns, err := rows.Columns()
	if err != nil {
		return err
	}
	cells, targets, text := make([]sql.NullString, len(columns)), make([]any, len(columns)), make([]string, len(columns))
	for i := range cells {
		targets[i] = &cells[i]
	}
	for rows.Next() {
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		for i, c := range cells {
			text[i] = c.String
		}
		row(text)
	}
	return rows.Err()
}

func (j *ejabberd) readHost(host string) error {
	j.host, j.last = host, ""
	for {
		query, args := "SELECT DISTINCT username FROM users WHERE username > ?", []string{j.last}
		if j.hosted() {
			query, args = query+" AND server_host = ?", append(args, host)
		}
		var page []string
		j.first, j.users = j.last, map[string]*entry{}
		err := j.query(query+" ORDER BY username LIMIT "+strconv.Itoa(pageUsers), args, func(v []string) {
			jid, err := stanza.NewBare(v[0], cmp.Or(host, j.Domain))
			e := newAccount(place{source: "table users"}, jid, err)
			j.last, j.users[v[0]], page = v[0], e, append(page, v[0])
		})
		if err != nil || len(page) == 0 {
			return err
		}
		for _, read := range []func() error{j.passwords, j.rosters, j.privacy, j.storage, j.pep, j.prefs} {
			if err := read(); err != nil {
				return err
			}
		}
		archives, err := j.findArchives()
		if err != nil {
			return err
		}
		for _, name := range page {
			e := j.users[name]
			if archives[e] { // one at a time, since each takes memory until it is written
				if err := j.readArchive(name, e); err != nil {
					return err
				}
			}
			j.done.Add(bytesPerAccount)
			if err := j.emit(e.finish(j.now)); err != nil {
				return err
			}
		}
	}
}

// sameUser is the condition that rows of two tables are about one user. The database compares the names, because
// its collation decided which rows ejabberd took for a user's.
func (j *ejabberd) sameUser(a, b string) string {
	condition := a + ".username = " + b + ".username"
	if j.hosted() {
		condition += " AND " + a + ".server_host = " + b + ".server_host"
	}
	return condition
}

// eachRow reads the page's rows of a table, which is t in the SQL. A table that is not there has no rows.
func (j *ejabberd) eachRow(table, columns, joins, order string, row func(e *entry, at place, v []string)) error {
	if j.tables[table] == nil {
		return nil
	}
	where, args := "username > ? AND username <= ?", []string{j.first, j.last}
	if j.hosted() {
		where, args = where+" AND server_host = ?", append(args, j.host)
	}
	users := "SELECT DISTINCT username" + j.ifHosted(", server_host") + " FROM users WHERE " + where
	query := "SELECT u.username, " + columns + " FROM (" + users + ") u STRAIGHT_JOIN `" + table + "` t ON " + j.sameUser("t", "u") + " " + joins + " " + order
	at := place{source: "table " + table}
	return j.query(query, args, func(v []string) {
		if e := j.users[v[0]]; e != nil && e.dump != nil {
			row(e, at, v[1:])
		}
	})
}

func (j *ejabberd) ifHosted(s string) string {
	if j.hosted() {
		return s
	}
	return ""
}

// countTheRest reports the rows that belong to no account, and the tables that xmppd has no use for.
func (j *ejabberd) countTheRest() error {
	e := &entry{}
	count := func(table, where, kind, text string) error {
		if j.tables[table] == nil {
			return nil
		}
		return j.query("SELECT COUNT(*) FROM `"+table+"` t "+where, nil, func(v []string) {
			if n, _ := strconv.Atoi(v[0]); n > 0 {
				e.omit(place{source: "table " + table}, kind, n, fmt.Sprintf("%d %s %s", n, kind, text))
			}
		})
	}
	var err error
	for pair := range slices.Chunk([]string{"rosterusers", kindContacts, "privacy_list", "privacy lists", "vcard", kindVCards,
		"private_storage", kindPrivate, "spool", kindMessages, "last", kindActivity, "archive_prefs", kindPrefs}, 2) {
		where := "WHERE NOT EXISTS (SELECT 1 FROM users u WHERE " + j.sameUser("u", "t") + ")"
		err = cmp.Or(err, count(pair[0], where, pair[1], "belong to no account in table users"))
	}
	owner := "u.username = SUBSTRING_INDEX(t.host, '@', 1)"
	ofHost := " AND SUBSTRING_INDEX(t.host, '@', -1) = " + cmp.Or(j.ifHosted("u.server_host"), "CONVERT(x'"+fmt.Sprintf("%x", j.Domain)+"' USING utf8mb4) COLLATE utf8mb4_bin")
	err = cmp.Or(err,
		count("pubsub_node", "WHERE t.host LIKE '%@%' AND NOT EXISTS (SELECT 1 FROM users u WHERE "+owner+ofHost+")", kindNodes, "belong to no account in table users"),
		count("pubsub_node", "WHERE t.host NOT LIKE '%@%'", "pubsub nodes", "are not PEP"),
		count("archive", "WHERE "+ownRows+" AND NOT EXISTS (SELECT 1 FROM users u WHERE "+j.sameUser("u", "t")+")", kindArchive, "belong to no account in table users"),
		count("archive", "WHERE NOT "+ownRows, "room messages", "have no place in xmppd"),
		count("muc_room", "", "chat rooms", "have no place in xmppd"),
		count("sr_group", "", "shared rosters", "are not carried over; import their members as a CSV file of contacts"))
	if err != nil {
		return fmt.Errorf("ejabberd's database: %w", err)
	}
	return j.emit(e)
}

func isURL(source string) bool {
	scheme, _, found := strings.Cut(source, "://")
	return found && !strings.ContainsAny(scheme, "/.")
}
