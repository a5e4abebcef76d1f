"""Sends EDRs to Callbook exactly once, with the standard library alone.

python3 examples/producer.py 127.0.0.1:7460 1000

If the daemon has a token, put it in CALLBOOK_TOKEN.
"""

import json
import os
import socket
import sys
import time
import uuid
from collections.abc import Mapping, Sequence
from typing import Any

BATCH = 500
PATIENCE_SECS = 60
# After any other error, connecting again would not help.
PASSING_ERRORS = ("stopping", "limit", "idle")


def line(value: Mapping[str, Any]) -> bytes:
    return json.dumps(value).encode() + b"\n"


class Producer:
    """Holds what must outlive a connection: the id, and the last count seen."""

    def __init__(self, messages: Sequence[Mapping[str, Any]]) -> None:
        self.id = f"python-{uuid.uuid4()}"
        self.messages = messages
        self.acked = 0
        self.rejected: dict[int, str] = {}

    def deliver(self, host: str, port: int) -> None:
        """Returns once every message is on the daemon's disk."""
        deadline = time.monotonic() + PATIENCE_SECS
        while self.acked < len(self.messages):
            try:
                with socket.create_connection((host, port), PATIENCE_SECS) as link:
                    self.resume(link)
            except OSError as error:
                if time.monotonic() > deadline:
                    raise RuntimeError(f"cannot reach {host}:{port}: {error}") from error
                time.sleep(0.2)

    def resume(self, link: socket.socket) -> None:
        token = os.environ.get("CALLBOOK_TOKEN")
        link.sendall(line({"producer": self.id, "acked": self.acked, "token": token}))
        sent = 0
        for text in link.makefile("rb"):
            if not text.endswith(b"\n"):
                break
            reply = json.loads(text)
            if "rejected" in reply:
                self.rejected[reply["rejected"]] = reply["error"]
                continue
            if "code" in reply:
                if reply["code"] in PASSING_ERRORS:
                    break
                raise RuntimeError(reply["error"])
            self.acked = reply.get("next", reply.get("ack", self.acked))
            if self.acked == len(self.messages):
                link.sendall(line({"done": True}))
                return
            if self.acked >= sent:
                sent = min(self.acked + BATCH, len(self.messages))
                link.sendall(b"".join(map(line, self.messages[self.acked : sent])))
        raise ConnectionResetError("the daemon closed the connection")


def main() -> int:
    host, port = (sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:7460").rsplit(":", 1)
    count = int(sys.argv[2]) if len(sys.argv) > 2 else 10
    at = divmod(time.time_ns() // 1000, 1_000_000)
    producer = Producer([{"at": at, "event": "TICK", "fields": {"N": n}} for n in range(count)])
    try:
        producer.deliver(host, int(port))
    except RuntimeError as error:
        print(f"{error}; {producer.acked} messages are on disk", file=sys.stderr)
        return 2
    for number, reason in producer.rejected.items():
        print(f"message {number} was rejected: {reason}", file=sys.stderr)
    print(f"{producer.acked} messages are on disk")
    return 1 if producer.rejected else 0


if __name__ == "__main__":
    sys.exit(main())
