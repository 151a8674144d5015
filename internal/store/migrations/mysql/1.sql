-- MySQL commits each of these statements by itself, so each must be safe to repeat.
CREATE TABLE IF NOT EXISTS accounts (
  id BIGINT NOT NULL AUTO_INCREMENT PRIMARY KEY,
  jid VARBINARY(2047) NOT NULL,
  domain VARBINARY(1023) NOT NULL,
  created BIGINT NOT NULL,
  revision BIGINT NOT NULL,
  epoch BIGINT NOT NULL,
  suspended TINYINT NOT NULL,
  sha1 BLOB,
  sha256 BLOB,
  sha1_only TINYINT NOT NULL,
  contacts INT NOT NULL,
  requests INT NOT NULL,
  messages INT NOT NULL,
  pep_nodes INT NOT NULL,
  message_bytes BIGINT NOT NULL,
  document_bytes BIGINT NOT NULL,
  subscription_bytes BIGINT NOT NULL,
  last_seq BIGINT NOT NULL,
  UNIQUE KEY accounts_jid (jid),
  KEY accounts_domain (domain, jid),
  KEY accounts_sha1_only (sha1_only, domain)
) ENGINE=InnoDB ROW_FORMAT=DYNAMIC;

CREATE TABLE IF NOT EXISTS contacts (
  owner BIGINT NOT NULL,
  jid VARBINARY(2047) NOT NULL,
  state TINYINT UNSIGNED NOT NULL,
  name MEDIUMBLOB NOT NULL,
  group_names MEDIUMBLOB,
  request MEDIUMBLOB,
  PRIMARY KEY (owner, jid),
  KEY contacts_jid (jid)
) ENGINE=InnoDB ROW_FORMAT=DYNAMIC;

CREATE TABLE IF NOT EXISTS blocked (
  owner BIGINT NOT NULL,
  jid_key BINARY(32) NOT NULL,
  jid VARBINARY(3071) NOT NULL,
  PRIMARY KEY (owner, jid_key)
) ENGINE=InnoDB ROW_FORMAT=DYNAMIC;

CREATE TABLE IF NOT EXISTS messages (
  owner BIGINT NOT NULL,
  seq BIGINT NOT NULL,
  stored_at BIGINT NOT NULL,
  xml LONGBLOB,
  PRIMARY KEY (owner, seq)
) ENGINE=InnoDB ROW_FORMAT=DYNAMIC;

CREATE TABLE IF NOT EXISTS documents (
  owner BIGINT NOT NULL,
  kind TINYINT UNSIGNED NOT NULL,
  node_key BINARY(32) NOT NULL,
  id_key BINARY(32) NOT NULL,
  seq BIGINT NOT NULL,
  size BIGINT NOT NULL,
  updated_at BIGINT NOT NULL,
  node MEDIUMBLOB NOT NULL,
  id MEDIUMBLOB NOT NULL,
  xml LONGBLOB,
  PRIMARY KEY (owner, kind, node_key, id_key)
) ENGINE=InnoDB ROW_FORMAT=DYNAMIC;

CREATE TABLE IF NOT EXISTS tokens (
  owner BIGINT NOT NULL,
  client_key BINARY(32) NOT NULL,
  seq INT NOT NULL,
  mechanism BLOB NOT NULL,
  secret BLOB NOT NULL,
  issued_at BIGINT NOT NULL,
  expires_at BIGINT NOT NULL,
  used TINYINT NOT NULL,
  counter BIGINT NOT NULL,
  PRIMARY KEY (owner, client_key, seq)
) ENGINE=InnoDB ROW_FORMAT=DYNAMIC;

CREATE TABLE IF NOT EXISTS activity (
  owner BIGINT NOT NULL PRIMARY KEY,
  seen_at BIGINT NOT NULL,
  status MEDIUMBLOB NOT NULL,
  KEY activity_seen (seen_at)
) ENGINE=InnoDB ROW_FORMAT=DYNAMIC;

CREATE TABLE IF NOT EXISTS tombstones (
  jid VARBINARY(2047) NOT NULL PRIMARY KEY,
  deleted_at BIGINT NOT NULL,
  epoch BIGINT NOT NULL
) ENGINE=InnoDB ROW_FORMAT=DYNAMIC;

CREATE TABLE IF NOT EXISTS secrets (
  name VARBINARY(255) NOT NULL PRIMARY KEY,
  secret VARBINARY(255) NOT NULL
) ENGINE=InnoDB ROW_FORMAT=DYNAMIC;

CREATE TABLE IF NOT EXISTS changes (
  id BIGINT NOT NULL AUTO_INCREMENT PRIMARY KEY,
  jid VARBINARY(2047) NOT NULL,
  created BIGINT NOT NULL,
  revision BIGINT NOT NULL,
  deleted TINYINT NOT NULL,
  written_at BIGINT NOT NULL DEFAULT (UNIX_TIMESTAMP())
) ENGINE=InnoDB ROW_FORMAT=DYNAMIC;

-- A feed always has a row to stand on.
INSERT IGNORE INTO changes (id, jid, created, revision, deleted) VALUES (1, '', 0, 0, 0);
