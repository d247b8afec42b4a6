"""JSON over HTTP, with limits on time, size and retries. The key stays out of all it returns."""

import json
import os
import time
from typing import Any

from prefixsim_jax.errors import SamplerError

try:
    import httpx
except ImportError as error:
    raise ImportError(
        "--server needs httpx: install the extra, with pip install '.[server]' in a clone of "
        "prefixsim-jax"
    ) from error

KEY = "OPENAI_API_KEY"
# Seconds before each retry, unless the server names its own, up to the longest.
WAITS, _LONGEST_WAIT = (0.5, 1.0, 2.0, 4.0), 30
_BUSY, _MOST_BYTES = (408, 429, 502, 503, 504), 2**28


class StatusError(SamplerError):
    """The server turned a request down, and would do so again."""


class Client:
    """`lost` counts the requests that failed after the server may have drawn their tokens."""

    def __init__(self, url: str, timeout: float) -> None:
        self._key = os.environ.get(KEY, "").strip()
        if not (self._key.isascii() and self._key.isprintable()):
            raise ValueError(f"{KEY} holds a character that a key cannot have")
        try:
            address = httpx.URL(url)
        except httpx.InvalidURL:
            address = httpx.URL()
        if address.scheme not in ("http", "https") or not address.host:
            raise ValueError("--server must be an address that starts with http:// or https://")
        if address.userinfo or address.query or address.fragment:
            raise ValueError(f"--server takes no password or query: put the key in {KEY}")
        self.url = str(address).rstrip("/").removesuffix("/v1/completions").removesuffix("/v1")
        self.timeout, self.lost, self.last_loss = timeout, 0, ""
        headers = {"Authorization": f"Bearer {self._key}"} if self._key else {}
        self._http = httpx.Client(headers=headers, timeout=timeout)

    def close(self) -> None:
        self._http.close()

    def ask(self, path: str, body: dict[str, Any] | None = None) -> Any:
        """The reply to a POST of `body`, or to a GET."""
        for wait in (*WAITS, None):
            try:
                response, text = self._once(path, body)
            except (httpx.ReadTimeout, TimeoutError):
                # To ask again would favour short replies.
                raise self._error(path, f"no reply in {self.timeout:g} s; see --timeout") from None
            except httpx.HTTPError as error:
                problem, named = self.hidden(f"{type(error).__name__}: {error}"), ""
                drawn = not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
            else:
                status, named = response.status_code, response.headers.get("retry-after", "")
                if status == 200:
                    return self._parsed(path, text)
                if status in (401, 403):
                    raise self._error(path, f"status {status}; is the right key in {KEY}?")
                problem = f"status {status}: {' '.join(self.hidden(text).split()):.300}"
                drawn = status not in _BUSY
                if drawn and status != 500:
                    raise StatusError(*self._error(path, problem).args)
            if drawn and path.endswith(("/completions", "/completion")):
                self.lost, self.last_loss = self.lost + 1, problem
            if wait is not None:
                time.sleep(min(float(named), _LONGEST_WAIT) if named.isdecimal() else wait)
        raise self._error(path, f"failed {len(WAITS) + 1} times, the last with {problem}")

    def hidden(self, text: str) -> str:
        """A server's text, without the key if it was echoed."""
        escaped = json.dumps(self._key)[1:-1]
        for form in filter(None, (escaped.replace("/", r"\/"), escaped, self._key)):
            text = text.replace(form, "[key]")
        return text

    def _once(self, path: str, body: dict[str, Any] | None) -> tuple[httpx.Response, str]:
        deadline, data = time.monotonic() + self.timeout, bytearray()
        with self._http.stream("POST" if body else "GET", self.url + path, json=body) as response:
            # The limit of httpx is on each read, which a trickle would never reach.
            for chunk in response.iter_bytes():
                data += chunk
                if time.monotonic() > deadline:
                    raise TimeoutError
                if len(data) > _MOST_BYTES:
                    raise self._error(path, "a reply is over 256 MiB; lower --length or --logprobs")
        return response, data.decode(errors="replace")

    def _parsed(self, path: str, text: str) -> Any:
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            problem = f"the reply is not JSON: {self.hidden(text)!r:.100}"
            raise StatusError(*self._error(path, problem).args) from None

    def _error(self, path: str, problem: str) -> SamplerError:
        return SamplerError(f"{self.hidden(self.url)}{path}: {problem}")
