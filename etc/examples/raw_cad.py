"""A small CAD on mtnd's raw link. Usage: python3 raw_cad.py SOCKET"""

import re
import socket
import sys
import time

EOT = b"\x04"
REQUEST = re.compile(rb"([RU])(...)MI0[156]([^\x1c\x1e]+)")


def handle(record, link):
    match = REQUEST.match(record)
    if record.startswith(b"N"):
        print("NOTE", record[1:], flush=True)
    elif match and match[1] == b"U":
        print("MISSED", record, flush=True)
    elif match:
        # A real CAD ignores a Type 01 or 06 that it has already taken. It stores any other
        # request and shows it to a dispatcher here, before it answers.
        print("REQUEST", record, flush=True)
        link.sendall(match[2] + b"MI02" + match[3] + EOT)


def follow():
    with socket.socket(socket.AF_UNIX) as link:
        link.connect(sys.argv[1])
        link.settimeout(5)
        unfinished = b""
        while True:
            try:
                data = link.recv(65536)
            except TimeoutError:
                pass
            else:
                if not data:
                    return
                *records, unfinished = (unfinished + data).split(EOT)
                for record in records:
                    handle(record, link)
            link.sendall(b"\n")  # any write shows that we are alive


while True:
    try:
        follow()
    except OSError as error:
        print("No link to mtnd:", error, file=sys.stderr)
    time.sleep(1)
