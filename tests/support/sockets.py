"""HTTP by hand, for what a client library would not send."""

import json
import socket
from contextlib import suppress


def connect(url):
    return socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2])), timeout=120)


def rest_of(connection):
    """All that comes until the other side closes."""
    received = bytearray()
    with suppress(ConnectionResetError):
        while part := connection.recv(1 << 20):
            received += part
    return bytes(received)


def post(path, body, *headers):
    lines = [b"POST %s HTTP/1.1" % path, b"Content-Length: %d" % len(body), *headers]
    return b"\r\n".join([*lines, b"", body])


def responses_in(received):
    """The status and the JSON of each."""
    responses = []
    while received:
        head, _, received = received.partition(b"\r\n\r\n")
        size = int(head.lower().partition(b"content-length: ")[2].split()[0])
        responses.append((int(head.split()[1]), json.loads(received[:size])))
        received = received[size:]
    return responses
