"""Requests to web servers, by the rules of RFC 9110.

obstore's client follows redirects by itself, and takes a header such as X-Api-Key along to any host. So the web is
reached through `requests`, and each step of a redirect gets only the credentials of its own host.
"""

import logging
import netrc
import os
import re
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from email.utils import mktime_tz, parsedate_tz
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import urljoin, urlsplit

import requests
import urllib3

from ..._core import VERSION
from ...errors import Error, notice
from .address import Address
from .settings import Settings, headers_option
from .transport import PIECE_BYTES, Part, Passing, Reply, Version, failure_for

MOST_REDIRECTS = 10
CONTENT_RANGE = re.compile(r"bytes (\d+)-(\d+)/(\d+|\*)")

# Dates count whole seconds, and many servers make their ETags of them. So neither shows a second change this soon.
SETTLING_SECONDS = 2

THREAD = threading.local()

# These log the URLs that they ask for, queries and all.
for logger in ("urllib3.connectionpool", "urllib3.connection"):
    logging.getLogger(logger).addFilter(lambda _: not getattr(THREAD, "is_asking", False))


def seconds_of(date: str | None) -> float | None:
    parts = parsedate_tz(date)
    return mktime_tz(parts) if parts else None


def pause_in(headers: Mapping[str, str]) -> float:
    """Retry-After is a number of seconds, or a date."""
    text = headers.get("Retry-After", "").strip()
    return float(text) if text.isdecimal() else max((seconds_of(text) or 0) - time.time(), 0)


def range_header(part: Part) -> str:
    start, stop = part
    return f"bytes={start}" if start < 0 else f"bytes={start}-{'' if stop is None else stop - 1}"


def is_encoded(response: requests.Response) -> bool:
    return response.headers.get("Content-Encoding", "identity").lower() != "identity"


def reply_of(response: requests.Response) -> Reply:
    headers = response.headers
    length = headers.get("Content-Length", "")
    start, size = 0, int(length) if length.isdecimal() and not is_encoded(response) else None
    if response.status_code == 206:
        if not (found := CONTENT_RANGE.fullmatch(headers.get("Content-Range", ""))):
            raise Error("the server sent a part of it, and did not say which")
        start, size = int(found[1]), None if found[3] == "*" or is_encoded(response) else int(found[3])
    modified, now = seconds_of(headers.get("Last-Modified")), seconds_of(headers.get("Date")) or time.time()
    is_settled = modified is None or now - modified >= SETTLING_SECONDS
    tag = headers.get("ETag") or (f"modified {modified:.0f}" if modified is not None and is_settled else None)
    # Without a length or chunks, a body that was cut off looks whole.
    has_end = size is not None or "Transfer-Encoding" in headers
    is_strong = tag is not None and not tag.startswith("W/") and is_settled
    may_be_kept = is_strong and has_end and "no-store" not in headers.get("Cache-Control", "")
    return Reply(Version(tag, size), start, response.raw.stream(PIECE_BYTES, True), may_be_kept, modified)


def causes_of(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__ or error.__context__


class Web:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.session = requests.Session()
        # It would send the default login of netrc to every host.
        self.session.trust_env = False
        self.session.headers.update({"Accept-Encoding": "identity", "User-Agent": f"mrcube/{VERSION}"})
        for scheme in ("https://", "http://"):
            self.session.mount(scheme, requests.adapters.HTTPAdapter(pool_maxsize=settings.most_requests))
        self.environments: dict[str, Mapping[str, Any]] = {}

    def identity(self, address: Address) -> str:
        return address.with_query

    def children(self, address: Address) -> None:
        return None

    @cached_property
    def logins(self) -> dict[str, tuple[str, str, str]]:
        path = Path(os.environ.get("NETRC") or Path.home() / ("_netrc" if os.name == "nt" else ".netrc"))
        try:
            return netrc.netrc(path).hosts
        except FileNotFoundError:
            return {}
        except (OSError, UnicodeError, netrc.NetrcParseError):
            # The parser's message quotes the file.
            notice(f"{path} cannot be read as a netrc file, so it is not used")
            return {}

    def environment(self, origin: str) -> Mapping[str, Any]:
        """The proxies and the certificates that the usual variables name."""
        if origin not in self.environments:
            self.environments[origin] = requests.Session().merge_environment_settings(origin, {}, True, None, None)
        return self.environments[origin]

    def login_for(self, target: Address, named: Address, headers: dict[str, str]) -> tuple[str, str] | None:
        if "authorization" in map(str.lower, headers):
            return None
        if named.login and target.origin == named.origin:
            return named.login
        entry = self.logins.get(urlsplit(target.origin).hostname or "")
        return (entry[0], entry[2]) if entry else None

    def send(self, target: Address, named: Address, headers: dict[str, str]) -> requests.Response:
        """`named` is what the user asked for, which may have redirected to `target`."""
        if target.origin == self.settings.home:
            headers = self.settings.headers | headers
        login = self.login_for(target, named, headers)
        return self.session.get(
            target.with_query,
            headers=headers,
            auth=requests.auth.HTTPBasicAuth(login[0].encode(), login[1].encode()) if login else None,
            allow_redirects=False,
            timeout=self.settings.timeout,
            **self.environment(target.origin),
        )

    def follow(self, address: Address, headers: dict[str, str]) -> tuple[requests.Response, Address]:
        target = address
        for _ in range(MOST_REDIRECTS + 1):
            response = self.send(target, address, headers)
            if not (location := self.session.get_redirect_target(response)):
                return response, target
            response.close()
            before, target = target, Address.parse(urljoin(target.with_query, location))
            if target.scheme not in ("https", before.scheme):
                raise Error(f"the server redirects from {before.scheme} to {target.origin}, which is not followed")
        raise Error(f"the server redirects more than {MOST_REDIRECTS} times")

    def refusal(self, response: requests.Response, body: bytes, address: Address, target: Address) -> Exception:
        if target.origin != address.origin:
            remedy = f"it was redirected to {target.origin}, whose login belongs in ~/.netrc"
        elif self.settings.headers and target.origin != self.settings.home:
            remedy = f"headers go only to {self.settings.home}, so put the login for this host in ~/.netrc"
        else:
            remedy = f"check the URL, and the credentials in {headers_option()} or ~/.netrc"
        return failure_for(response.status_code, "", remedy, pause_in(response.headers))

    @contextmanager
    def asking(self) -> Iterator[None]:
        THREAD.is_asking = True
        try:
            yield
        except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
            raise self.failure_of(error) from None
        finally:
            THREAD.is_asking = False

    def header(self, address: Address, name: str) -> str | None:
        """One of the first answer, whatever its status."""
        with self.asking(), self.send(address, address, {}) as response:
            return response.headers.get(name)

    @contextmanager
    def get(self, address: Address, part: Part | None, unless_tag: str | None) -> Iterator[Reply]:
        headers = {"Range": range_header(part)} if part else {}
        # If-Modified-Since would pass over a file that was replaced by an older one, so dates are compared here.
        if unless_tag and not unless_tag.startswith("modified "):
            headers["If-None-Match"] = unless_tag
        with self.asking():
            response, target = self.follow(address, headers)
            with response:
                if response.status_code not in (200, 206):
                    raise self.refusal(response, response.raw.read(PIECE_BYTES), address, target)
                yield reply_of(response)

    def failure_of(self, error: Exception) -> Exception:
        """The libraries' own messages hold the query."""
        causes = list(causes_of(error))
        if reason := next(filter(None, (getattr(cause, "verify_message", None) for cause in causes)), None):
            return Error(f"the server's certificate is not trusted ({reason}); REQUESTS_CA_BUNDLE can name its issuer")
        if any(isinstance(cause, TimeoutError) for cause in causes):
            return Passing(f"the server sent nothing for {self.settings.timeout:g} s")
        if reason := next((cause.strerror for cause in causes if isinstance(cause, OSError) and cause.errno), None):
            return Passing(f"the connection failed ({reason})")
        if isinstance(error, ValueError):
            return Error("it is not a valid URL")
        return Passing("the answer was cut off")
