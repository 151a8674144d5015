CREATE TABLE IF NOT EXISTS entries (
  owner BIGINT NOT NULL,
  place BIGINT NOT NULL,
  id BIGINT NOT NULL,
  with_key BIGINT NOT NULL,
  with_jid VARBINARY(3071) NOT NULL,
  flags TINYINT UNSIGNED NOT NULL,
  xml LONGBLOB,
  PRIMARY KEY (owner, place),
  KEY entries_with (owner, with_key, place)
) ENGINE=InnoDB ROW_FORMAT=DYNAMIC;

CREATE TABLE IF NOT EXISTS waiting (
  owner BIGINT NOT NULL,
  id BIGINT NOT NULL,
  place BIGINT NOT NULL,
  size BIGINT NOT NULL,
  PRIMARY KEY (owner, id)
) ENGINE=InnoDB ROW_FORMAT=DYNAMIC;

CREATE TABLE IF NOT EXISTS aliases (
  owner BIGINT NOT NULL,
  place BIGINT NOT NULL,
  alias VARBINARY(255) NOT NULL,
  PRIMARY KEY (owner, place),
  KEY aliases_alias (owner, alias)
) ENGINE=InnoDB ROW_FORMAT=DYNAMIC;

CREATE TABLE IF NOT EXISTS logs (
  owner BIGINT NOT NULL PRIMARY KEY,
  bytes BIGINT NOT NULL,
  stranger_bytes BIGINT NOT NULL,
  magnitude TINYINT NOT NULL,
  oldest BIGINT NOT NULL,
  oldest_contact BIGINT NOT NULL,
  oldest_stranger BIGINT NOT NULL,
  pruned_to BIGINT NOT NULL,
  announced TINYINT NOT NULL,
  KEY logs_magnitude (magnitude),
  KEY logs_oldest (oldest)
) ENGINE=InnoDB ROW_FORMAT=DYNAMIC;

CREATE TABLE IF NOT EXISTS discarded_logs (
  owner BIGINT NOT NULL PRIMARY KEY
) ENGINE=InnoDB ROW_FORMAT=DYNAMIC;

CREATE TABLE IF NOT EXISTS log_clocks (
  node INT NOT NULL PRIMARY KEY,
  place BIGINT NOT NULL
) ENGINE=InnoDB ROW_FORMAT=DYNAMIC;
