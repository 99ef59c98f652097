"""A small CAD on mtnd's HTTP API. Usage: python3 http_cad.py URL TOKEN_FILE PLACE_FILE"""

import json
import sys
import time
from datetime import datetime
from http.client import HTTPException
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

URL, TOKEN_FILE, PLACE_FILE = sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3])
TELEPHONED_AFTER = 30  # seconds that a requestor waits for its Type 02


def call(path, body=None, headers=None):
    token = TOKEN_FILE.read_text().strip()
    usual = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
    data = None if body is None else json.dumps(body).encode()
    request = Request(URL + path, data, usual | (headers or {}))
    return build_opener(ProxyHandler({})).open(request, timeout=15)


def handle(event):
    message = event.get("message", {})
    ours = event.get("role") == "server" and event.get("direction") == "in"
    if not ours or message.get("type") not in ("01", "05", "06") or event.get("duplicate"):
        return
    arrived = datetime.fromisoformat(event["time"].replace("Z", "+00:00"))
    if event["flag"] == "U" or time.time() - arrived.timestamp() > TELEPHONED_AFTER:
        print("MISSED", event["time"], json.dumps(message), flush=True)
        return
    # A real CAD stores the request and shows it to a dispatcher here, before it answers.
    print("REQUEST", event["time"], json.dumps(message), flush=True)
    answer = {"to": event["peer"], "message": {"type": "02", "incident_id": message["incident_id"]}}
    key = {"Idempotency-Key": f"answer-{event['seq']}"}
    try:
        call("/v1/messages", answer, key).close()
    except OSError as error:
        print("TELEPHONE", event["peer"], error, flush=True)


def follow():
    place = f"&after={PLACE_FILE.read_text()}" if PLACE_FILE.exists() else ""
    with call(f"/v1/events?cad=1{place}", headers={"Accept": "text/event-stream"}) as stream:
        for line in stream:
            if line.startswith(b":"):
                # Sent from this loop, so that the heartbeat stops if the loop hangs.
                call("/v1/cad/heartbeat", {}).close()
            elif line.startswith(b"data: ") and line.endswith(b"\n"):
                event = json.loads(line[6:])
                handle(event)
                PLACE_FILE.with_suffix(".new").write_text(str(event["seq"]))
                PLACE_FILE.with_suffix(".new").replace(PLACE_FILE)


while True:
    try:
        follow()
    except (OSError, HTTPException) as error:
        print("No link to mtnd:", error, file=sys.stderr)
    time.sleep(1)
