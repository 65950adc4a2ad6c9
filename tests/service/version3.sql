-- A database as schema version 3 wrote it. Every later version must open it, so never regenerate it.
PRAGMA application_id = 1196639811;
PRAGMA user_version = 3;
BEGIN TRANSACTION;
CREATE TABLE bookings (
        seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, flow TEXT NOT NULL, rate_mbps REAL NOT NULL,
        route TEXT, reason TEXT
    , reply_mbps REAL);
INSERT INTO "bookings" VALUES(3,'web','{"id":"web","source":"A","target":"B","rate_mbps":10.0,"chain":["fw"],"match":{"target_ip":"fd00::/64"}}',3.726,'{"flow":"web","path":["A","C","B"],"stops":[{"function":"fw","server":"a","at":0}]}',NULL,NULL);
CREATE TABLE "figures" (flow TEXT PRIMARY KEY, json TEXT NOT NULL DEFAULT '{}');
CREATE TABLE history (id INTEGER PRIMARY KEY, time REAL NOT NULL, cause TEXT NOT NULL, outcome TEXT NOT NULL);
INSERT INTO "history" VALUES(1,1.79819094901407504081e+09,'start','0 flows, of which 0 wait');
INSERT INTO "history" VALUES(2,1.79819094949408507348e+09,'flow web arrived','admitted');
INSERT INTO "history" VALUES(3,1.79819094967256641387e+09,'the network was changed','link B-C changes its capacity_mbps');
INSERT INTO "history" VALUES(4,1.79819094968802571299e+09,'link A-B is to be drained','1 flow must move');
INSERT INTO "history" VALUES(5,1.79819094968802571299e+09,'draining link A-B','moved 1 flow');
INSERT INTO "history" VALUES(6,1.79819094968802571299e+09,'draining link A-B','the plan no longer uses it; begin work only once its status is drained');
INSERT INTO "history" VALUES(7,1.79819094971412920952e+09,'server c is to be drained','0 flows must move');
INSERT INTO "history" VALUES(8,1.79819098830076193806e+09,'requested, as replan dfc3ce2f92398597','applied the plan of auto: 0 flows moved, 100 W as booked');
CREATE TABLE parts (name TEXT PRIMARY KEY, json TEXT NOT NULL);
INSERT INTO "parts" VALUES('_started','1798190949.011549');
INSERT INTO "parts" VALUES('_network','{"name": "triangle", "nodes": [{"id": "A"}, {"id": "B"}, {"id": "C"}], "links": [{"source": "A", "target": "B", "capacity_mbps": 100.0, "delay_ms": 1.0}, {"source": "B", "target": "C", "capacity_mbps": 200.0, "delay_ms": 1.0}, {"source": "C", "target": "A", "capacity_mbps": 100.0, "delay_ms": 1.0}], "functions": [{"id": "fw", "cpu_per_mbps": 0.1}], "servers": [{"id": "a", "node": "A", "cpu": 10.0, "active_w": 100.0, "idle_w": 60.0, "functions": ["fw"], "slots": 1, "boot_s": 0.05}, {"id": "c", "node": "C", "cpu": 10.0, "active_w": 200.0, "idle_w": 60.0, "functions": ["fw"], "slots": 1, "state": "off", "boot_s": 0.05}], "flows": []}');
INSERT INTO "parts" VALUES('_given','{"name": "triangle", "nodes": [{"id": "A"}, {"id": "B"}, {"id": "C"}], "links": [{"source": "A", "target": "B", "capacity_mbps": 100.0, "delay_ms": 1.0}, {"source": "B", "target": "C", "capacity_mbps": 100.0, "delay_ms": 1.0}, {"source": "C", "target": "A", "capacity_mbps": 100.0, "delay_ms": 1.0}], "functions": [{"id": "fw", "cpu_per_mbps": 0.1}], "servers": [{"id": "a", "node": "A", "cpu": 10.0, "active_w": 100.0, "idle_w": 60.0, "functions": ["fw"], "slots": 1, "boot_s": 0.05}, {"id": "c", "node": "C", "cpu": 10.0, "active_w": 200.0, "idle_w": 60.0, "functions": ["fw"], "slots": 1, "state": "off", "boot_s": 0.05}], "flows": []}');
INSERT INTO "parts" VALUES('knowledge','{"last": {"web": 3.0}, "level": {"web": 3.0}, "updated_at": 1798190949.6168187, "pattern": {}, "slot": 998994, "growth_in_slot": 0.0, "errors": [], "read_at": {"web": 1798190949.6168187}}');
INSERT INTO "parts" VALUES('machines','{"a": {"power": "on", "functions": ["fw"], "failed": false, "since": 0.0}, "c": {"power": "off", "functions": ["fw"], "failed": false, "since": 0.0, "drained": true}}');
INSERT INTO "parts" VALUES('failed_arcs','[]');
INSERT INTO "parts" VALUES('drained_arcs','[["A", "B"], ["B", "A"]]');
INSERT INTO "parts" VALUES('memory','{"review_at": 1798192749.494085, "stale": 1}');
CREATE TABLE receipts (
        id INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE, request TEXT NOT NULL, status INTEGER NOT NULL,
        body TEXT NOT NULL
    );
INSERT INTO "receipts" VALUES(1,'apply dfc3ce2f92398597','',200,'{"status": "applied", "decisions": [{"cause": "requested, as replan dfc3ce2f92398597", "outcome": "applied the plan of auto: 0 flows moved, 100 W as booked"}]}');
CREATE TABLE replans (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, proposal TEXT NOT NULL, time REAL NOT NULL DEFAULT 0, status TEXT NOT NULL DEFAULT 'previewed', reason TEXT);
INSERT INTO "replans" VALUES(1,'dfc3ce2f92398597','',1.79819098828736686707e+09,'applied',NULL);
COMMIT;
