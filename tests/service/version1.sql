-- A database as schema version 1 wrote it. Every later version must open it, so never regenerate it.
PRAGMA application_id = 1196639811;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE bookings (
        seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, flow TEXT NOT NULL, rate_mbps REAL NOT NULL,
        route TEXT, reason TEXT
    );
INSERT INTO "bookings" VALUES(5,'a/b','{"id":"a/b","source":"A","target":"B","rate_mbps":6.0,"chain":["fw"]}',6.0,'{"flow":"a/b","path":["A","C","B"],"stops":[{"function":"fw","server":"a","at":0}]}',NULL);
INSERT INTO "bookings" VALUES(6,'huge','{"id":"huge","source":"A","target":"B","rate_mbps":500.0,"chain":["fw"]}',500.0,NULL,'function fw has no room: it needs 50 cpu, and the most that a host has free is 8.4 (a) (1 of the servers are not up; a link has failed)');
INSERT INTO "bookings" VALUES(7,'web','{"id":"web","source":"A","target":"B","rate_mbps":10.0,"chain":["fw"]}',9.936,'{"flow":"web","path":["A","C","B"],"stops":[{"function":"fw","server":"a","at":0}]}',NULL);
CREATE TABLE forgotten (flow TEXT PRIMARY KEY);
INSERT INTO "forgotten" VALUES('a/b');
CREATE TABLE history (id INTEGER PRIMARY KEY, time REAL NOT NULL, cause TEXT NOT NULL, outcome TEXT NOT NULL);
INSERT INTO "history" VALUES(1,1.79773554664777684215e+09,'start','0 flows, of which 0 wait');
INSERT INTO "history" VALUES(2,1.79773554721928524972e+09,'flow web arrived','admitted');
INSERT INTO "history" VALUES(3,1.7977355477509479523e+09,'flow a/b arrived','admitted');
INSERT INTO "history" VALUES(4,1.79773554793036317821e+09,'flow a/b changed','kept its route');
INSERT INTO "history" VALUES(5,1.79773554801594710348e+09,'link A-B failed','rerouted 2 of the 2 flows that used it');
INSERT INTO "history" VALUES(6,1.79773554803072881701e+09,'flow huge arrived','waits: function fw has no room: it needs 50 cpu, and the most that a host has free is 8.4 (a) (1 of the servers are not up; a link has failed)');
INSERT INTO "history" VALUES(7,1.79773555522461915014e+09,'flow huge found no room','applied the plan of auto: 0 flows moved, 100 W as booked');
CREATE TABLE parts (name TEXT PRIMARY KEY, json TEXT NOT NULL);
INSERT INTO "parts" VALUES('_network','{"name": "triangle", "nodes": [{"id": "A"}, {"id": "B"}, {"id": "C"}], "links": [{"source": "A", "target": "B", "capacity_mbps": 100.0, "delay_ms": 1.0}, {"source": "B", "target": "C", "capacity_mbps": 100.0, "delay_ms": 1.0}, {"source": "C", "target": "A", "capacity_mbps": 100.0, "delay_ms": 1.0}], "functions": [{"id": "fw", "cpu_per_mbps": 0.1}], "servers": [{"id": "a", "node": "A", "cpu": 10.0, "active_w": 100.0, "idle_w": 60.0, "functions": ["fw"], "slots": 1, "boot_s": 0.05}, {"id": "c", "node": "C", "cpu": 10.0, "active_w": 200.0, "idle_w": 60.0, "functions": ["fw"], "slots": 1, "state": "off", "boot_s": 0.05}], "flows": []}');
INSERT INTO "parts" VALUES('knowledge','{"last": {"web": 8.0, "a/b": 4.0}, "level": {"web": 8.0, "a/b": 4.0}, "updated_at": 1797735547.7829294, "pattern": {}, "slot": 998741, "growth_in_slot": 0.0, "errors": []}');
INSERT INTO "parts" VALUES('machines','{"a": {"power": "on", "functions": ["fw"], "failed": false, "since": 0.0}, "c": {"power": "off", "functions": ["fw"], "failed": false, "since": 0.0}}');
INSERT INTO "parts" VALUES('failed_arcs','[["A", "B"], ["B", "A"]]');
INSERT INTO "parts" VALUES('memory','{"stale": 1, "review_at": 1797737347.2192852}');
INSERT INTO "parts" VALUES('_applying','null');
CREATE TABLE receipts (
        id INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE, request TEXT NOT NULL, status INTEGER NOT NULL,
        body TEXT NOT NULL
    );
INSERT INTO "receipts" VALUES(1,'key cut','f57e8abf2ed7f3d565d872ac98f8e7b3849bb4355318bfc609be0343b39bd4f8',200,'{"decisions": [{"cause": "link A-B failed", "outcome": "rerouted 2 of the 2 flows that used it"}]}');
CREATE TABLE replans (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, proposal TEXT NOT NULL);
INSERT INTO "replans" VALUES(1,'2e8e0b26a598f06c','{"cause":"requested","algorithm":"auto","horizon":"long","flows":{"web":{"id":"web","source":"A","target":"B","rate_mbps":10.0,"chain":["fw"],"ordered":true,"max_delay_ms":null,"priority":1.0},"a/b":{"id":"a/b","source":"A","target":"B","rate_mbps":6.0,"chain":["fw"],"ordered":true,"max_delay_ms":null,"priority":1.0},"huge":{"id":"huge","source":"A","target":"B","rate_mbps":500.0,"chain":["fw"],"ordered":true,"max_delay_ms":null,"priority":1.0}},"routes":{"web":{"flow":"web","path":["A","C","B"],"stops":[{"function":"fw","server":"a","at":0}],"assumed_mbps":null},"a/b":{"flow":"a/b","path":["A","C","B"],"stops":[{"function":"fw","server":"a","at":0}],"assumed_mbps":null}},"rates":{"web":9.936,"a/b":6.0,"huge":500.0},"most_active_w":null}');
COMMIT;
