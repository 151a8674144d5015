package store

import "database/sql"

// backend is where connections come from.
type backend interface {
	// pool returns the connections to use, or ErrUnavailable without waiting.
	pool(write bool) (*sql.DB, error)
	// suspect says that a call failed in a way that may be the host's fault.
	suspect()
	health() Health
	close() error
}

// dialect is all the SQL that differs between the two databases.
type dialect struct {
	name      string // the folder of its migrations
	begin     string
	snapshot  []string // begins a read-only transaction that may last for hours
	forUpdate string
	byJID     string // follows "accounts"; a scan of a small table would wait for other accounts' locks
	byDomain  string // likewise; without it MariaDB may read each page from the start of the domain
	join      string // reads the left table first, whatever the statistics say
	clock     string // the database's time in Unix seconds
	idStep    string // a query for the distance between consecutive ids
	hasTable  string // a query that counts tables of a name
	touch     string // ends an insert into activity, so that the later time wins
	visit     string // ends an insert into visitors, whose row may be there
	maxArgs   int    // of a multi-row insert
}

var mysqlDialect = dialect{
	name:  "mysql",
	begin: "BEGIN",
	snapshot: []string{
		"SET SESSION wait_timeout = 28800",
		"SET TRANSACTION ISOLATION LEVEL REPEATABLE READ",
		"START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY",
	},
	forUpdate: " FOR UPDATE",
	byJID:     " FORCE INDEX (accounts_jid)",
	byDomain:  " FORCE INDEX (accounts_domain)",
	join:      " STRAIGHT_JOIN ",
	clock:     "UNIX_TIMESTAMP()",
	idStep:    "SELECT @@auto_increment_increment",
	hasTable:  "SELECT COUNT(*) FROM information_schema.tables WHERE table_schema = DATABASE() AND table_name = ?",
	touch: " ON DUPLICATE KEY UPDATE status = IF(VALUES(seen_at) >= seen_at, VALUES(status), status)," +
		" seen_at = GREATEST(seen_at, VALUES(seen_at))",
	visit:   " ON DUPLICATE KEY UPDATE run = run",
	maxArgs: 30_000,
}

var sqliteDialect = dialect{
	name:     "sqlite",
	begin:    "BEGIN IMMEDIATE",
	snapshot: []string{"BEGIN"},
	join:     " CROSS JOIN ",
	clock:    "unixepoch()",
	idStep:   "SELECT 1",
	hasTable: "SELECT COUNT(*) FROM sqlite_schema WHERE type = 'table' AND name = ?",
	touch: " ON CONFLICT (owner) DO UPDATE SET seen_at = excluded.seen_at, status = excluded.status" +
		" WHERE excluded.seen_at >= seen_at",
	visit:   " ON CONFLICT DO NOTHING",
	maxArgs: 240,
}
