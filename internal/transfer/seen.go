package transfer

import (
	"database/sql"
	"errors"
	"fmt"
	"sync"

	_ "modernc.org/sqlite" // the driver
)

// seenSet remembers where each account and file of this import was first met. It lives in a temporary SQLite
// database, which spills to a nameless file, so that memory does not grow with the source.
type seenSet struct {
	mu           sync.Mutex
	db           *sql.DB
	tx           *sql.Tx // never committed
	insert, find *sql.Stmt
}

func openSeenSet() (s *seenSet, err error) {
	s = new(seenSet)
	if s.db, err = sql.Open("sqlite", ""); err != nil {
		return nil, err
	}
	if s.tx, err = s.db.Begin(); err == nil {
		_, err = s.tx.Exec("CREATE TABLE seen (name BLOB PRIMARY KEY, place TEXT) WITHOUT ROWID")
	}
	if err == nil {
		s.insert, err = s.tx.Prepare("INSERT OR IGNORE INTO seen VALUES (?, ?)")
	}
	if err == nil {
		s.find, err = s.tx.Prepare("SELECT place FROM seen WHERE name = ?")
	}
	if err != nil {
		s.close()
		return nil, fmt.Errorf("make a temporary file: %w", err)
	}
	return s, nil
}

// claim records name, or returns the place where it was recorded before.
func (s *seenSet) claim(name, place string) (earlier string, err error) {
	s.mu.Lock()
	result, err := s.insert.Exec(name, place)
	s.mu.Unlock()
	if err != nil {
		return "", fmt.Errorf("write a temporary file: %w", err)
	}
	if added, err := result.RowsAffected(); added == 1 || err != nil {
		return "", err
	}
	return s.place(name)
}

// place returns "" for a name that was not claimed.
func (s *seenSet) place(name string) (place string, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err = s.find.QueryRow(name).Scan(&place); errors.Is(err, sql.ErrNoRows) {
		return "", nil
	}
	return place, err
}

func (s *seenSet) close() {
	if s.tx != nil {
		_ = s.tx.Rollback() // the file goes either way
	}
	s.db.Close()
}
