-- It has a rowid, since without one each message of over a kilobyte would take a page of its own.
CREATE TABLE entries (
  owner INTEGER NOT NULL,
  place INTEGER NOT NULL,
  id INTEGER NOT NULL,
  with_key INTEGER NOT NULL,
  with_jid TEXT NOT NULL,
  flags INTEGER NOT NULL,
  xml BLOB,
  PRIMARY KEY (owner, place)
) STRICT;
CREATE INDEX entries_with ON entries (owner, with_key, place);

CREATE TABLE waiting (
  owner INTEGER NOT NULL,
  id INTEGER NOT NULL,
  place INTEGER NOT NULL,
  size INTEGER NOT NULL,
  PRIMARY KEY (owner, id)
) STRICT, WITHOUT ROWID;

CREATE TABLE aliases (
  owner INTEGER NOT NULL,
  place INTEGER NOT NULL,
  alias TEXT NOT NULL,
  PRIMARY KEY (owner, place)
) STRICT, WITHOUT ROWID;
CREATE INDEX aliases_alias ON aliases (owner, alias);

CREATE TABLE logs (
  owner INTEGER NOT NULL PRIMARY KEY,
  bytes INTEGER NOT NULL,
  stranger_bytes INTEGER NOT NULL,
  magnitude INTEGER NOT NULL,
  oldest INTEGER NOT NULL,
  oldest_contact INTEGER NOT NULL,
  oldest_stranger INTEGER NOT NULL,
  pruned_to INTEGER NOT NULL,
  announced INTEGER NOT NULL
) STRICT;
CREATE INDEX logs_magnitude ON logs (magnitude);
CREATE INDEX logs_oldest ON logs (oldest);

CREATE TABLE discarded_logs (
  owner INTEGER NOT NULL PRIMARY KEY
) STRICT;

CREATE TABLE log_clocks (
  node INTEGER NOT NULL PRIMARY KEY,
  place INTEGER NOT NULL
) STRICT;
