package store

import (
	"fmt"
	"slices"
	"strings"
)

// otherServers are known by a table. Whoever names the database of one expects to find its accounts, and would not.
var otherServers = map[string]string{
	"rosterusers": "ejabberd's or MongooseIM's",
	"prosody":     "Prosody's",
	"ofuser":      "Openfire's",
	"tig_users":   "Tigase's",
}

// vacant fails if xmppd must not move into the database. Otherwise it returns the tables of any program that it will
// share it with. One that xmppd has already moved into is left as it is.
func (t *tx) vacant() (neighbours []string, err error) {
	var name string
	err = t.each(t.listTables, nil, args{&name}, func() error {
		neighbours = append(neighbours, strings.ToLower(name))
		return nil
	})
	if err != nil || slices.Contains(neighbours, "xmppd_format") {
		return nil, err
	}
	slices.Sort(neighbours)
	for _, name := range neighbours {
		if whose, known := otherServers[name]; known {
			return nil, fmt.Errorf("the database is %s, and xmppd cannot serve from it; give xmppd an empty one, "+
				`and bring the accounts over with "xmppd import"`, whose)
		}
	}
	for _, name := range neighbours {
		if slices.Contains(tables, name) || name == "messages" { // which format 1 makes
			return nil, fmt.Errorf("the database has a table %q that xmppd did not make; give xmppd an empty database", name)
		}
	}
	return neighbours, nil
}

// claim marks the database as ours, before any other table is made.
func (s *Store) claim(t *tx) error {
	neighbours, err := t.vacant()
	if err != nil {
		return err
	}
	if neighbours != nil {
		s.log.Warn("the database holds another program's tables, and xmppd adds its own beside them",
			"tables", len(neighbours), "such_as", neighbours[0])
	}
	return t.exec("CREATE TABLE IF NOT EXISTS xmppd_format (version INTEGER NOT NULL PRIMARY KEY)")
}

// roomForLogs fails if a program that shares the database has a table of a name that format 3 needs. An interrupted
// migration may have made some of ours.
func (t *tx) roomForLogs() error {
	for _, table := range [][]string{
		{"entries", "with_key"}, {"waiting", "owner", "place"}, {"aliases", "owner", "place"},
		{"logs", "pruned_to"}, {"discarded_logs", "owner"}, {"log_clocks", "node", "place"},
	} {
		var exists bool
		_ = t.get(t.hasTable, args{table[0]}, &exists) // tx.failed keeps it
		if ours, err := t.hasColumns(table[0], table[1:]...); err == nil && exists && !ours {
			return fmt.Errorf("the database has a table %q that xmppd did not make, and storage format 3 needs that name; "+
				"rename the table, or move xmppd to a database of its own. Nothing has been changed", table[0])
		}
	}
	return t.failed
}

// hasColumns tells a table of ours from another program's of the same name.
func (t *tx) hasColumns(table string, columns ...string) (bool, error) {
	var n int
	err := t.get(t.columnsOf+" IN "+marks(len(columns)), append(args{table}, toArgs(columns)...), &n)
	return n == len(columns), err
}
