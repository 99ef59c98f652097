"""Holds a cluster to what its clients saw. It shares no code with the node."""

from collections import Counter, defaultdict

import psycopg


def complaints(url, requests, acknowledgments, streamed, log_folders):
    """Everything that is wrong, once the cluster is at rest.

    `requests` has each id's packet as sent, `acknowledgments` a (node, id) for each Type 02 that
    was read, and `streamed` the (seq, id) of each event that a stream gave.
    """
    with psycopg.connect(url) as db:
        rows = db.execute("SELECT seq, packet, incident_ref FROM mtnd.events ORDER BY 1").fetchall()
        incidents = dict(db.execute("SELECT convert_from(id, 'UTF8'), ref FROM mtnd.incidents"))
    stored = {(ref, packet) for _, packet, ref in rows}
    by_whom = defaultdict(list)
    for node, incident_id in acknowledgments:
        by_whom[incident_id].append(node)
    for incident_id, nodes in by_whom.items():
        if len(nodes) > 1:
            yield f"twice: {incident_id} was acknowledged by {' and '.join(nodes)}"
        if (incidents.get(incident_id), requests[incident_id]) not in stored:
            yield f"lost: {incident_id} was acknowledged by {nodes[0]}, and is not stored"
    journal = [(seq, _id_in(packet)) for seq, packet, _ in rows]
    if streamed != journal[: len(streamed)]:
        yield "stream: its events are not the journal's, each once and in order"
    for folder in log_folders:
        data = b"".join(log.read_bytes() for log in sorted(folder.glob("ms????.log")))
        logged = Counter(record[record.find(b"MI0") :] for record in data.split(b"\x04"))
        packets = Counter(packet[:-1] for _, packet, _ in rows if _id_in(packet))
        if wrong := [
            packet
            for packet in packets | logged
            if _id_in(packet) and logged[packet] != packets[packet]
        ]:
            yield f"logs: {folder} and the journal differ over {len(wrong)} packets, as {wrong[0]}"


def _id_in(packet):
    return packet[4:17].decode() if packet and packet[:4] in (b"MI01", b"MI02") else None
