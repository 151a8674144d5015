/*M!999999\- enable the sandbox mode */ 
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `accounts` (
  `id` bigint(20) NOT NULL AUTO_INCREMENT,
  `jid` varbinary(2047) NOT NULL,
  `domain` varbinary(1023) NOT NULL,
  `created` bigint(20) NOT NULL,
  `revision` bigint(20) NOT NULL,
  `epoch` bigint(20) NOT NULL,
  `suspended` tinyint(4) NOT NULL,
  `sha1` blob DEFAULT NULL,
  `sha256` blob DEFAULT NULL,
  `sha1_only` tinyint(4) NOT NULL,
  `contacts` int(11) NOT NULL,
  `requests` int(11) NOT NULL,
  `messages` int(11) NOT NULL,
  `pep_nodes` int(11) NOT NULL,
  `message_bytes` bigint(20) NOT NULL,
  `document_bytes` bigint(20) NOT NULL,
  `subscription_bytes` bigint(20) NOT NULL,
  `last_seq` bigint(20) NOT NULL,
  PRIMARY KEY (`id`),
  UNIQUE KEY `accounts_jid` (`jid`),
  KEY `accounts_domain` (`domain`,`jid`),
  KEY `accounts_sha1_only` (`sha1_only`,`domain`)
) ENGINE=InnoDB AUTO_INCREMENT=4 DEFAULT CHARSET=latin1 COLLATE=latin1_swedish_ci ROW_FORMAT=DYNAMIC;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `accounts` VALUES
(1,0x616E61406578616D706C652E74657374,0x6578616D706C652E74657374,1767323045000006,2,1,1,0x80200A00275CFF64756D706564073164756D7065640764756D70656431,0x80200A00275CFF64756D7065640932353664756D7065640964756D706564323536,0,1,1,2,1,290,615,144,5),
(2,0x62656E406578616D706C652E74657374,0x6578616D706C652E74657374,1767323045000006,2,0,0,0x80200700275CFF6F6C6404316F6C64046F6C6431,NULL,1,0,0,1,0,149,0,0,0);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `activity` (
  `owner` bigint(20) NOT NULL,
  `seen_at` bigint(20) NOT NULL,
  `status` mediumblob NOT NULL,
  PRIMARY KEY (`owner`),
  KEY `activity_seen` (`seen_at`)
) ENGINE=InnoDB DEFAULT CHARSET=latin1 COLLATE=latin1_swedish_ci ROW_FORMAT=DYNAMIC;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `activity` VALUES
(1,1767323045000006,0x627965),
(2,1767323045000006,'');
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `aliases` (
  `owner` bigint(20) NOT NULL,
  `place` bigint(20) NOT NULL,
  `alias` varbinary(255) NOT NULL,
  PRIMARY KEY (`owner`,`place`),
  KEY `aliases_alias` (`owner`,`alias`)
) ENGINE=InnoDB DEFAULT CHARSET=latin1 COLLATE=latin1_swedish_ci ROW_FORMAT=DYNAMIC;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `aliases` VALUES
(2,1809738800128006144,0x746865697273);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `blocked` (
  `owner` bigint(20) NOT NULL,
  `jid_key` binary(32) NOT NULL,
  `jid` varbinary(3071) NOT NULL,
  PRIMARY KEY (`owner`,`jid_key`)
) ENGINE=InnoDB DEFAULT CHARSET=latin1 COLLATE=latin1_swedish_ci ROW_FORMAT=DYNAMIC;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `blocked` VALUES
(1,0x11491A15D7F84B19CB6B5BC2D4B208D1ADCE87A2AF92CF909EE61F87357F4AA2,0x74726F6C6C406661722E746573742F64656E),
(1,0xB44756BB59547AF2ADAA851DC64DBB9E409CCE5596A47CC943709A5E7D5700FD,0x7370616D2E74657374);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `changes` (
  `id` bigint(20) NOT NULL AUTO_INCREMENT,
  `jid` varbinary(2047) NOT NULL,
  `created` bigint(20) NOT NULL,
  `revision` bigint(20) NOT NULL,
  `deleted` tinyint(4) NOT NULL,
  `written_at` bigint(20) NOT NULL DEFAULT unix_timestamp(),
  PRIMARY KEY (`id`)
) ENGINE=InnoDB AUTO_INCREMENT=8 DEFAULT CHARSET=latin1 COLLATE=latin1_swedish_ci ROW_FORMAT=DYNAMIC;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `changes` VALUES
(1,'',0,0,0,1798147379),
(2,0x616E61406578616D706C652E74657374,1767323045000006,1,0,1798147380),
(3,0x62656E406578616D706C652E74657374,1767323045000006,1,0,1798147380),
(4,0x63616C406578616D706C652E74657374,1767323045000006,1,0,1798147380),
(5,0x63616C406578616D706C652E74657374,1767323045000006,2,1,1798147380),
(6,0x616E61406578616D706C652E74657374,1767323045000006,2,0,1798147380),
(7,0x62656E406578616D706C652E74657374,1767323045000006,2,0,1798147380);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `contacts` (
  `owner` bigint(20) NOT NULL,
  `jid` varbinary(2047) NOT NULL,
  `state` tinyint(3) unsigned NOT NULL,
  `name` mediumblob NOT NULL,
  `group_names` mediumblob DEFAULT NULL,
  `request` mediumblob DEFAULT NULL,
  PRIMARY KEY (`owner`,`jid`),
  KEY `contacts_jid` (`jid`)
) ENGINE=InnoDB DEFAULT CHARSET=latin1 COLLATE=latin1_swedish_ci ROW_FORMAT=DYNAMIC;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `contacts` VALUES
(1,0x61736B6572406661722E74657374,8,'',NULL,0x3C7374617475733E68693C2F7374617475733E),
(1,0x667269656E64406661722E74657374,35,0x4672C3AF656E64,0x04776F726B03E58F8B,NULL);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `discarded_logs` (
  `owner` bigint(20) NOT NULL,
  PRIMARY KEY (`owner`)
) ENGINE=InnoDB DEFAULT CHARSET=latin1 COLLATE=latin1_swedish_ci ROW_FORMAT=DYNAMIC;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `discarded_logs` VALUES
(3);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `documents` (
  `owner` bigint(20) NOT NULL,
  `kind` tinyint(3) unsigned NOT NULL,
  `node_key` binary(32) NOT NULL,
  `id_key` binary(32) NOT NULL,
  `seq` bigint(20) NOT NULL,
  `size` bigint(20) NOT NULL,
  `updated_at` bigint(20) NOT NULL,
  `node` mediumblob NOT NULL,
  `id` mediumblob NOT NULL,
  `xml` longblob DEFAULT NULL,
  PRIMARY KEY (`owner`,`kind`,`node_key`,`id_key`)
) ENGINE=InnoDB DEFAULT CHARSET=latin1 COLLATE=latin1_swedish_ci ROW_FORMAT=DYNAMIC;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `documents` VALUES
(1,1,0xE3B0C44298FC1C149AFBF4C8996FB92427AE41E4649B934CA495991B7852B855,0xE3B0C44298FC1C149AFBF4C8996FB92427AE41E4649B934CA495991B7852B855,5,155,0,'','',0x3C764361726420786D6C6E733D2776636172642D74656D70272F3E),
(1,2,0xF732260E39BC3846560A545FA74B71E4245A0AFB0E2BBA5FDB84F4249F84D3DA,0x148DE9C5A7A44D19E56CD9AE1A554BF67847AFB0C58F6E12FA29AC7DDFCA9940,4,152,0,0x75726E3A70,0x70,0x3C7020786D6C6E733D2775726E3A70272F3E),
(1,3,0x1B16B1DF538BA12DC3F97EDBB85CAA7050D46C148134290FEBA80F8236C83DB9,0xE3B0C44298FC1C149AFBF4C8996FB92427AE41E4649B934CA495991B7852B855,2,155,0,0x6E,'',0x3C7820786D6C6E733D276A61626265723A783A64617461272F3E),
(1,4,0x1B16B1DF538BA12DC3F97EDBB85CAA7050D46C148134290FEBA80F8236C83DB9,0x97B0560280ED60A5A1EAA1BC45492543C8A986AD5A25B468C427EB83C3E88191,1,153,1767323045000006,0x6E,0x63757272656E74,0x3C6E69636B20786D6C6E733D276E272F3E),
(1,5,0x1B16B1DF538BA12DC3F97EDBB85CAA7050D46C148134290FEBA80F8236C83DB9,0x3F980C642358011DBE3DB218AE62B01EA3D2D0437F84E84FCB31A6D82613467B,3,144,0,0x6E,0x667269656E64406661722E74657374,NULL);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `entries` (
  `owner` bigint(20) NOT NULL,
  `place` bigint(20) NOT NULL,
  `id` bigint(20) NOT NULL,
  `with_key` bigint(20) NOT NULL,
  `with_jid` varbinary(3071) NOT NULL,
  `flags` tinyint(3) unsigned NOT NULL,
  `xml` longblob DEFAULT NULL,
  PRIMARY KEY (`owner`,`place`),
  KEY `entries_with` (`owner`,`with_key`,`place`)
) ENGINE=InnoDB DEFAULT CHARSET=latin1 COLLATE=latin1_swedish_ci ROW_FORMAT=DYNAMIC;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `entries` VALUES
(1,1809738798080006144,1809738798080006144,-2039914840885289964,'',4,0x3C6D6573736167652069643D277A272F3E),
(1,1809738798080006145,1809738798080006145,-2039914840885289964,'',4,0x3C6D6573736167652069643D2761272F3E),
(2,1809738800128006144,1809738799104006144,-8667184636395236982,0x63616C406578616D706C652E746573742F70686F6E65,11,0x3C6D6573736167653EC3A93C2F6D6573736167653E);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `log_clocks` (
  `node` int(11) NOT NULL,
  `place` bigint(20) NOT NULL,
  PRIMARY KEY (`node`)
) ENGINE=InnoDB DEFAULT CHARSET=latin1 COLLATE=latin1_swedish_ci ROW_FORMAT=DYNAMIC;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `log_clocks` VALUES
(1,1809738800128006144);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `logs` (
  `owner` bigint(20) NOT NULL,
  `bytes` bigint(20) NOT NULL,
  `stranger_bytes` bigint(20) NOT NULL,
  `magnitude` tinyint(4) NOT NULL,
  `oldest` bigint(20) NOT NULL,
  `oldest_contact` bigint(20) NOT NULL,
  `oldest_stranger` bigint(20) NOT NULL,
  `pruned_to` bigint(20) NOT NULL,
  `announced` tinyint(4) NOT NULL,
  PRIMARY KEY (`owner`),
  KEY `logs_magnitude` (`magnitude`),
  KEY `logs_oldest` (`oldest`)
) ENGINE=InnoDB DEFAULT CHARSET=latin1 COLLATE=latin1_swedish_ci ROW_FORMAT=DYNAMIC;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `logs` VALUES
(1,0,0,0,9223372036854775807,9223372036854775807,9223372036854775807,0,1),
(2,149,149,8,1809738800128006144,9223372036854775807,1809738800128006144,0,1);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `runs` (
  `id` bigint(20) NOT NULL,
  `alive_at` bigint(20) NOT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=latin1 COLLATE=latin1_swedish_ci ROW_FORMAT=DYNAMIC;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `runs` VALUES
(7,1767326645000006);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `secrets` (
  `name` varbinary(255) NOT NULL,
  `secret` varbinary(255) NOT NULL,
  PRIMARY KEY (`name`)
) ENGINE=InnoDB DEFAULT CHARSET=latin1 COLLATE=latin1_swedish_ci ROW_FORMAT=DYNAMIC;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `secrets` VALUES
(0x66697874757265,0xFEFEFEFEFEFEFEFEFEFEFEFEFEFEFEFEFEFEFEFEFEFEFEFEFEFEFEFEFEFEFEFE);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `tokens` (
  `owner` bigint(20) NOT NULL,
  `client_key` binary(32) NOT NULL,
  `seq` int(11) NOT NULL,
  `mechanism` blob NOT NULL,
  `secret` blob NOT NULL,
  `issued_at` bigint(20) NOT NULL,
  `expires_at` bigint(20) NOT NULL,
  `used` tinyint(4) NOT NULL,
  `counter` bigint(20) NOT NULL,
  PRIMARY KEY (`owner`,`client_key`,`seq`)
) ENGINE=InnoDB DEFAULT CHARSET=latin1 COLLATE=latin1_swedish_ci ROW_FORMAT=DYNAMIC;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `tokens` VALUES
(1,0x45569DA57F4B7BF472D7A864EF4781451CAE6383FEE9FB0AE40C59AA1CE475B7,0,0x48542D5348412D3235362D4E4F4E45,0x73,1767323045000006,1767323045000006,1,7);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `tombstones` (
  `jid` varbinary(2047) NOT NULL,
  `deleted_at` bigint(20) NOT NULL,
  `epoch` bigint(20) NOT NULL,
  PRIMARY KEY (`jid`)
) ENGINE=InnoDB DEFAULT CHARSET=latin1 COLLATE=latin1_swedish_ci ROW_FORMAT=DYNAMIC;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `tombstones` VALUES
(0x63616C406578616D706C652E74657374,1767323045000006,0);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `visitors` (
  `owner` bigint(20) NOT NULL,
  `run` bigint(20) NOT NULL,
  PRIMARY KEY (`owner`,`run`),
  KEY `visitors_run` (`run`)
) ENGINE=InnoDB DEFAULT CHARSET=latin1 COLLATE=latin1_swedish_ci ROW_FORMAT=DYNAMIC;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `visitors` VALUES
(2,7);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `waiting` (
  `owner` bigint(20) NOT NULL,
  `id` bigint(20) NOT NULL,
  `place` bigint(20) NOT NULL,
  `size` bigint(20) NOT NULL,
  PRIMARY KEY (`owner`,`id`)
) ENGINE=InnoDB DEFAULT CHARSET=latin1 COLLATE=latin1_swedish_ci ROW_FORMAT=DYNAMIC;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `waiting` VALUES
(1,1809738798080006144,1809738798080006144,145),
(1,1809738798080006145,1809738798080006145,145),
(2,1809738799104006144,1809738800128006144,149);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `xmppd_format` (
  `version` int(11) NOT NULL,
  PRIMARY KEY (`version`)
) ENGINE=InnoDB DEFAULT CHARSET=latin1 COLLATE=latin1_swedish_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `xmppd_format` VALUES
(1),
(2),
(3);
