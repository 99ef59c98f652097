"""Talks to the node that a configuration describes."""

import json
import os
import socket
from collections.abc import Iterator
from contextlib import closing, contextmanager
from http.client import HTTPConnection, HTTPException, HTTPResponse

from mtnd.cli.connections import connect_to_api
from mtnd.cli.errors import Failed
from mtnd.config import Config
from mtnd.formatting import Json
from mtnd.storage.tokens import FIRST_TOKEN_FILE


class Refused(Failed):
    """The node answered with a problem document."""


class NodeClient:
    """The token is `$MTND_TOKEN`, or else the first one, from the state folder."""

    TIMEOUT_SECONDS = 20

    def __init__(self, config: Config) -> None:
        if config.api is None:
            raise Failed(f"{config.file} has no [api] section, so the node cannot be asked")
        self._config = config
        self._where = str(config.api.listen)

    def get(self, path: str) -> Json:
        return self._ask("GET", path, None, {})

    def post(self, path: str, body: Json | None = None, key: str | None = None) -> Json:
        return self._ask("POST", path, body, {"Idempotency-Key": key} if key else {})

    def stream(self, after: int) -> Iterator[Json]:
        """Live events. Raises Failed when the stream ends."""
        headers = {"Accept": "text/event-stream"}
        with self._answer("GET", f"/v1/events?after={after}", None, headers) as response:
            for line in response:
                if line.startswith(b"data: "):
                    yield json.loads(line[6:])
        raise Failed("the node ended the stream")

    def _ask(self, method: str, path: str, body: Json | None, headers: dict[str, str]) -> Json:
        with self._answer(method, path, body, headers) as response:
            answer: Json = json.load(response)
        return answer

    @contextmanager
    def _answer(
        self, method: str, path: str, body: Json | None, headers: dict[str, str]
    ) -> Iterator[HTTPResponse]:
        with closing(HTTPConnection("localhost")) as connection:
            connection.sock = self._connect()
            headers = {**headers, "User-Agent": "mtnd", "Authorization": f"Bearer {self._token()}"}
            if body is not None:
                headers["Content-Type"] = "application/json"
            try:
                connection.request(
                    method, path, None if body is None else json.dumps(body), headers
                )
                response = connection.getresponse()
                if response.status >= 400:
                    raise Refused(json.load(response)["detail"])
                yield response
            except (OSError, HTTPException, ValueError, KeyError) as error:
                unsure = "; it may have acted all the same" if method == "POST" else ""
                raise Failed(f"no usable answer from {self._where}: {error}{unsure}") from None

    def _connect(self) -> socket.socket:
        try:
            return connect_to_api(self._config, self.TIMEOUT_SECONDS)
        except OSError as error:
            reason = error.strerror or error
            raise Failed(f"cannot reach the node at {self._where}: {reason}") from None

    def _token(self) -> str:
        file = self._config.state_dir / FIRST_TOKEN_FILE
        try:
            return (os.environ.get("MTND_TOKEN") or file.read_text()).strip()
        except OSError as error:
            raise Failed(
                f"cannot read the token in {file}: {error.strerror}. "
                "Give the node's --config, or set MTND_TOKEN"
            ) from None
