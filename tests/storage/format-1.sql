BEGIN TRANSACTION;
CREATE TABLE alerts (
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, peer TEXT, incident_id TEXT, topic TEXT NOT NULL,
    text TEXT NOT NULL, time REAL NOT NULL, last_time REAL NOT NULL, count INTEGER NOT NULL
);
INSERT INTO "alerts" VALUES(11,'unattended','CFD','CFD2','','CFD''s request CFD2 has come, but no board is open to show it',1.79786693005236506469e+09,1.79786693005236506469e+09,1);
CREATE TABLE events (
    seq INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL, logs TEXT NOT NULL,
    role TEXT, flag TEXT, direction TEXT, peer TEXT, packet BLOB,
    incident_ref INTEGER, idempotency_key TEXT, detail TEXT
);
INSERT INTO "events" VALUES(1,1.79786692997291970251e+09,'circuit','s',NULL,NULL,NULL,NULL,NULL,NULL,NULL,'{"text": "mtnd 1.0.0 started as AMR"}');
INSERT INTO "events" VALUES(2,1.79786692999753928189e+09,'circuit','s','server',NULL,NULL,'CFD',NULL,NULL,NULL,'{"text": "MTN circuit from CFD is up (127.0.0.1)", "up": true}');
INSERT INTO "events" VALUES(3,1.79786693000668478014e+09,'message','s','server','R','in','CFD',X'4D493031434644311C52311E411C311C1C441E31321C1C456C6D1C53541C1C434F4E1E1E1C1C1C33372E3937382C2D3132322E3033311E4368657374207061696E1E506174204578616D706C651C1C393235353535303134321C591E313044303104',3,NULL,'{"warnings": ["incident_id: not an agency code and ten digits"]}');
INSERT INTO "events" VALUES(4,1.79786693000719952585e+09,'message','s','server','S','out','CFD',X'4D4930324346443104',3,NULL,NULL);
INSERT INTO "events" VALUES(5,1.79786693000731587406e+09,'alert','',NULL,NULL,NULL,NULL,NULL,NULL,NULL,'{"state": "raised", "alert": {"id": 5, "kind": "unattended", "time": "2026-12-21T15:28:50.007Z", "last_time": "2026-12-21T15:28:50.007Z", "text": "CFD''s request CFD1 has come, but no board is open to show it", "peer": "CFD", "incident_id": "CFD1", "count": 1}}');
INSERT INTO "events" VALUES(6,1.79786693002187299723e+09,'message','s','server','S','out','CFD',X'4D493034434644311E4D36311C41414D321E4F5304',3,'key-1','{"by": "admin", "_digest": "0c3fe06fcd9706108c2a852ac1ad5c3b"}');
INSERT INTO "events" VALUES(7,1.79786693002210903164e+09,'alert','',NULL,NULL,NULL,NULL,NULL,NULL,NULL,'{"state": "cleared", "alert": {"id": 5, "kind": "unattended", "time": "2026-12-21T15:28:50.007Z", "last_time": "2026-12-21T15:28:50.007Z", "text": "CFD''s request CFD1 has come, but no board is open to show it", "peer": "CFD", "incident_id": "CFD1", "count": 1}}');
INSERT INTO "events" VALUES(8,1.79786693004134559637e+09,'message','s','server','S','out','CFD',X'4D493034434644311E4D36311C41414D321E414104',3,NULL,'{"by": "admin"}');
INSERT INTO "events" VALUES(9,1.79786693005194783212e+09,'message','s','server','R','in','CFD',X'4D493031434644321C52311E411C311C1C441E31321C1C456C6D1C53541C1C434F4E1E1E1C1C1C33372E3937382C2D3132322E3033311E4368657374207061696E1E506174204578616D706C651C1C393235353535303134321C591E313044303104',9,NULL,'{"warnings": ["incident_id: not an agency code and ten digits"]}');
INSERT INTO "events" VALUES(10,1.79786693005232191084e+09,'message','s','server','S','out','CFD',X'4D4930324346443204',9,NULL,NULL);
INSERT INTO "events" VALUES(11,1.79786693005240702635e+09,'alert','',NULL,NULL,NULL,NULL,NULL,NULL,NULL,'{"state": "raised", "alert": {"id": 11, "kind": "unattended", "time": "2026-12-21T15:28:50.052Z", "last_time": "2026-12-21T15:28:50.052Z", "text": "CFD''s request CFD2 has come, but no board is open to show it", "peer": "CFD", "incident_id": "CFD2", "count": 1}}');
CREATE TABLE incidents (
    ref INTEGER PRIMARY KEY, id TEXT NOT NULL, live INTEGER NOT NULL, closed REAL
);
INSERT INTO "incidents" VALUES(3,'CFD1',0,1.79786693004134559637e+09);
INSERT INTO "incidents" VALUES(9,'CFD2',1,NULL);
CREATE TABLE marks (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
INSERT INTO "marks" VALUES('called.CFD','true');
INSERT INTO "marks" VALUES('last_roll_call','1797866929.9729881');
INSERT INTO "marks" VALUES('log.c','{"seq": 11}');
INSERT INTO "marks" VALUES('log.s','{"seq": 11, "size": 427, "day": ["2026-12-21", 1797811200.0, 1797897600.0]}');
INSERT INTO "marks" VALUES('running','true');
CREATE TABLE units (
    key TEXT PRIMARY KEY, agency TEXT NOT NULL, unit_id TEXT NOT NULL, updated REAL NOT NULL,
    equipment TEXT, service TEXT NOT NULL, status TEXT, incident_id TEXT
) WITHOUT ROWID;
INSERT INTO "units" VALUES('AMR M61','AMR','M61',1.79786693004134559637e+09,'AAM2','I','AA',NULL);
CREATE INDEX events_by_incident ON events (incident_ref) WHERE incident_ref IS NOT NULL;
CREATE UNIQUE INDEX events_by_key ON events (idempotency_key) WHERE idempotency_key IS NOT NULL;
CREATE UNIQUE INDEX incidents_by_id ON incidents (substr(id, 4) || substr(id, 1, 3));
CREATE INDEX live_incidents ON incidents (ref) WHERE live;
COMMIT;
PRAGMA application_id = 1836346980;
PRAGMA user_version = 1;
