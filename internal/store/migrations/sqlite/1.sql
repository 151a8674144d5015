CREATE TABLE accounts (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  jid TEXT NOT NULL,
  domain TEXT NOT NULL,
  created INTEGER NOT NULL,
  revision INTEGER NOT NULL,
  epoch INTEGER NOT NULL,
  suspended INTEGER NOT NULL,
  sha1 BLOB,
  sha256 BLOB,
  sha1_only INTEGER NOT NULL,
  contacts INTEGER NOT NULL,
  requests INTEGER NOT NULL,
  messages INTEGER NOT NULL,
  pep_nodes INTEGER NOT NULL,
  message_bytes INTEGER NOT NULL,
  document_bytes INTEGER NOT NULL,
  subscription_bytes INTEGER NOT NULL,
  last_seq INTEGER NOT NULL
) STRICT;
CREATE UNIQUE INDEX accounts_jid ON accounts (jid);
CREATE INDEX accounts_domain ON accounts (domain, jid);
CREATE INDEX accounts_sha1_only ON accounts (sha1_only, domain);

CREATE TABLE contacts (
  owner INTEGER NOT NULL,
  jid TEXT NOT NULL,
  state INTEGER NOT NULL,
  name TEXT NOT NULL,
  group_names BLOB,
  request BLOB,
  PRIMARY KEY (owner, jid)
) STRICT, WITHOUT ROWID;
CREATE INDEX contacts_jid ON contacts (jid);

CREATE TABLE blocked (
  owner INTEGER NOT NULL,
  jid_key BLOB NOT NULL,
  jid TEXT NOT NULL,
  PRIMARY KEY (owner, jid_key)
) STRICT, WITHOUT ROWID;

CREATE TABLE messages (
  owner INTEGER NOT NULL,
  seq INTEGER NOT NULL,
  stored_at INTEGER NOT NULL,
  xml BLOB,
  PRIMARY KEY (owner, seq)
) STRICT;

CREATE TABLE documents (
  owner INTEGER NOT NULL,
  kind INTEGER NOT NULL,
  node_key BLOB NOT NULL,
  id_key BLOB NOT NULL,
  seq INTEGER NOT NULL,
  size INTEGER NOT NULL,
  updated_at INTEGER NOT NULL,
  node TEXT NOT NULL,
  id TEXT NOT NULL,
  xml BLOB,
  PRIMARY KEY (owner, kind, node_key, id_key)
) STRICT;

CREATE TABLE tokens (
  owner INTEGER NOT NULL,
  client_key BLOB NOT NULL,
  seq INTEGER NOT NULL,
  mechanism TEXT NOT NULL,
  secret TEXT NOT NULL,
  issued_at INTEGER NOT NULL,
  expires_at INTEGER NOT NULL,
  used INTEGER NOT NULL,
  counter INTEGER NOT NULL,
  PRIMARY KEY (owner, client_key, seq)
) STRICT, WITHOUT ROWID;

CREATE TABLE activity (
  owner INTEGER NOT NULL PRIMARY KEY,
  seen_at INTEGER NOT NULL,
  status TEXT NOT NULL
) STRICT;
CREATE INDEX activity_seen ON activity (seen_at);

CREATE TABLE tombstones (
  jid TEXT NOT NULL PRIMARY KEY,
  deleted_at INTEGER NOT NULL,
  epoch INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE secrets (
  name TEXT NOT NULL PRIMARY KEY,
  secret BLOB NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE changes (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  jid TEXT NOT NULL,
  created INTEGER NOT NULL,
  revision INTEGER NOT NULL,
  deleted INTEGER NOT NULL,
  written_at INTEGER NOT NULL DEFAULT (unixepoch())
) STRICT;

-- A feed always has a row to stand on.
INSERT INTO changes (id, jid, created, revision, deleted) VALUES (1, '', 0, 0, 0);
