package store

import "database/sql"

// backend is where connections come from.
type backend interface {
	// pool returns the connections to use, or ErrUnavailable without waiting.
	pool(write bool) (*sql.DB, error)
	// suspect says that a call failed in a way that may be the host's fault, and whether it was a write that took too long.
	suspect(lateWrite bool)
	health() Health
	close() error
}

// dialect is all the SQL that differs between the two databases.
type dialect struct {
	name       string // the folder of its migrations
	begin      string
	snapshot   []string // begins a read-only transaction that may last for hours
	forUpdate  string
	skipLocked string // is forUpdate that passes over the rows that others have
	byKey      string // follows a table whose primary key is to be used, for the same reason as byJID
	deleteFrom string // begins a DELETE from the table %[1]s that uses its primary key
	onConflict string // follows an insert, and begins what is done to a row that is there
	maxPacket  string // a query for the size of the largest statement
	maxTerms   int    // of a statement that names its rows one by one
	byJID      string // follows "accounts"; a scan of a small table would wait for other accounts' locks
	byDomain   string // likewise; without it MariaDB may read each page from the start of the domain
	byWith     string // follows "entries", to read one conversation
	join       string // reads the left table first, whatever the statistics say
	clock      string // the database's time in Unix seconds
	idStride   string // a query for the increment and the offset of ids
	hasTable   string // a query that counts tables of a name
	columnsOf  string // a query that counts a table's columns, up to a condition on their name
	listTables string // a query for the names of all
	withRuns   string // begins a query that reads runs or visitors
	maxArgs    int    // of a multi-row insert
}

var mysqlDialect = dialect{
	name:  "mysql",
	begin: "BEGIN",
	snapshot: []string{
		"SET SESSION wait_timeout = 28800, lock_wait_timeout = 240",
		"SET TRANSACTION ISOLATION LEVEL REPEATABLE READ",
		"START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY",
	},
	forUpdate:  " FOR UPDATE",
	skipLocked: " FOR UPDATE SKIP LOCKED",
	byKey:      " FORCE INDEX (PRIMARY)",
	deleteFrom: "DELETE %[1]s FROM %[1]s FORCE INDEX (PRIMARY)",
	onConflict: " ON DUPLICATE KEY UPDATE ",
	maxPacket:  "SELECT LEAST(@@max_allowed_packet, 64 << 20)", // the second is the driver's
	maxTerms:   250,
	byJID:      " FORCE INDEX (accounts_jid)",
	byDomain:   " FORCE INDEX (accounts_domain)",
	byWith:     " FORCE INDEX (entries_with)",
	join:       " STRAIGHT_JOIN ",
	clock:      "UNIX_TIMESTAMP()",
	idStride:   "SELECT @@global.auto_increment_increment, @@global.auto_increment_offset",
	hasTable:   "SELECT COUNT(*) FROM information_schema.tables WHERE table_schema = DATABASE() AND table_name = ?",
	columnsOf:  "SELECT COUNT(*) FROM information_schema.columns WHERE table_schema = DATABASE() AND table_name = ? AND column_name",
	listTables: "SELECT table_name FROM information_schema.tables WHERE table_schema = DATABASE()",
	maxArgs:    30_000,
}

var sqliteDialect = dialect{
	name:       "sqlite",
	begin:      "BEGIN IMMEDIATE",
	snapshot:   []string{"BEGIN"},
	deleteFrom: "DELETE FROM %[1]s",
	onConflict: " ON CONFLICT DO UPDATE SET ",
	maxPacket:  "SELECT 1000000000",
	maxTerms:   32,
	byWith:     " INDEXED BY entries_with",
	join:       " CROSS JOIN ",
	clock:      "unixepoch()",
	idStride:   "SELECT 1, 1",
	hasTable:   "SELECT COUNT(*) FROM sqlite_schema WHERE type = 'table' AND name = ?",
	columnsOf:  "SELECT COUNT(*) FROM pragma_table_info(?) WHERE name",
	listTables: "SELECT name FROM sqlite_schema WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite%'",
	maxArgs:    240,
}
