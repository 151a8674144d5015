package store

import (
	"crypto/x509"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"net"

	"github.com/go-sql-driver/mysql"
	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

var (
	// ErrUnavailable means that no host can serve the call. Nothing was written.
	ErrUnavailable = errors.New("the database is unavailable")
	// ErrUnknownOutcome means that a commit was sent and not answered. It is not repeated.
	ErrUnknownOutcome = errors.New("the database did not confirm the write, which may or may not have happened")
	// ErrInvalid means that the data cannot be stored, and trying again will not help.
	ErrInvalid = errors.New("cannot be stored")
)

// MySQL's error numbers.
const (
	erCannotLock       = 1015 // how MySQL puts it under innodb_read_only
	erDiskFull         = 1021
	erTableReadOnly    = 1036
	erTooManyConns     = 1040
	erDatabaseDenied   = 1044
	erAccessDenied     = 1045
	erNotReady         = 1047 // a member of a Galera cluster that is cut off
	erNoDatabase       = 1049
	erShuttingDown     = 1053
	erDuplicate        = 1062
	erTableFull        = 1114
	erPacketTooLarge   = 1153
	erTooManyUserConns = 1203
	erLockWait         = 1205
	erDeadlock         = 1213
	erUserLimit        = 1226
	erOptionPrevents   = 1290
	erReadOnlySession  = 1792
	erReadOnlyMode     = 1836
	erInnoDBReadOnly   = 1874
	erConnectionKilled = 1927
	erIdleTimeout      = 4031
)

// fault says what can be done about an error.
type fault int

const (
	final     fault = iota
	contended       // someone else holds the lock: wait for as long as the call may take
	duplicate       // someone else inserted the row first: look again
	refused         // the host takes no writes
	broken          // the connection or the host has failed
)

func classify(err error) fault {
	if err == nil {
		return final
	}
	if e, ok := errors.AsType[*mysql.MySQLError](err); ok {
		switch e.Number {
		case erDeadlock, erLockWait:
			return contended
		case erDuplicate:
			return duplicate
		case erCannotLock, erTableReadOnly, erOptionPrevents, erReadOnlySession, erReadOnlyMode, erInnoDBReadOnly:
			return refused
		case erTooManyConns, erNotReady, erShuttingDown, erConnectionKilled, erIdleTimeout:
			return broken
		}
		return final
	}
	if e, ok := errors.AsType[*sqlite.Error](err); ok {
		switch {
		case e.Code()&0xff == sqlite3.SQLITE_BUSY:
			return contended
		case e.Code() == sqlite3.SQLITE_CONSTRAINT_PRIMARYKEY:
			return duplicate
		}
	}
	if _, ok := errors.AsType[*net.OpError](err); ok ||
		errors.Is(err, driver.ErrBadConn) || errors.Is(err, mysql.ErrInvalidConn) || errors.Is(err, sql.ErrConnDone) {
		return broken
	}
	return final
}

// isDenial reports that MySQL works, and will not run the statement.
func isDenial(err error) bool {
	_, answered := errors.AsType[*mysql.MySQLError](err)
	return answered && classify(err) == final
}

// isFull reports that MySQL has no room for a further connection.
func isFull(err error) bool {
	e, ok := errors.AsType[*mysql.MySQLError](err)
	return ok && (e.Number == erTooManyConns || e.Number == erTooManyUserConns || e.Number == erUserLimit)
}

// explain adds what to do about the errors that an operator can fix.
func explain(err error) error {
	var advice string
	if e, ok := errors.AsType[*mysql.MySQLError](err); ok {
		switch e.Number {
		case erDiskFull, erTableFull:
			advice = "the database is full; free space on its disk or let its tablespace grow"
		case erNoDatabase:
			advice = "the database does not exist; make it with CREATE DATABASE"
		case erDatabaseDenied:
			advice = "the database does not exist or the user may not use it; see CREATE DATABASE and GRANT"
		case erAccessDenied:
			advice = "the user or password in the database URL was refused"
		case erPacketTooLarge:
			advice = "a value is too large; raise the database's max_allowed_packet"
		}
	}
	if e, ok := errors.AsType[*sqlite.Error](err); ok {
		switch e.Code() & 0xff {
		case sqlite3.SQLITE_FULL:
			advice = "the database is full; free space on the data directory's disk"
		case sqlite3.SQLITE_BUSY:
			advice = "another process kept the database locked"
		case sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY:
			advice = "this user cannot write to " + sqliteName + " or to the data directory"
		case sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT:
			advice = sqliteName + " is damaged or is no SQLite database; restore it from a backup"
		}
	}
	if e, ok := errors.AsType[x509.HostnameError](err); ok {
		advice = "the certificate is not for " + e.Host + "; give its name as tls-server-name, or check only who issued it with tls=verify-ca"
	}
	if advice == "" {
		return err
	}
	return fmt.Errorf("%s: %w", advice, err)
}
