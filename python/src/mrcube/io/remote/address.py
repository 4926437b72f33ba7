"""The parts of a URL. Its user part and its query may hold secrets, so neither `str` nor `repr` shows them."""

import re
from dataclasses import dataclass, field, replace
from typing import TypeGuard
from urllib.parse import quote, unquote

from ...errors import Error

WEB_SCHEMES = ("https", "http")
CLOUD_SCHEMES = ("s3", "gs", "az")

SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://")
HOST = r"(?P<host>(?:[\w.-]+|\[[0-9A-Fa-f:.]+\])(?::\d+)?)(?P<rest>[/?#].*)?"
# The second form is for a password that holds a slash or the like, as keys of S3 often do.
AUTHORITIES = (re.compile(rf"(?:(?P<user>[^/?#]*)@)?{HOST}", re.S), re.compile(rf"(?P<user>[^/]*:.*?)@{HOST}", re.S))
# In a bucket, a question mark is a wildcard unless an option follows it.
CLOUD_QUERY = re.compile(r"\?(?=[\w-]+=)")


def is_url(name: object) -> TypeGuard[str]:
    return isinstance(name, str) and bool(SCHEME.match(name))


@dataclass(frozen=True, repr=False)
class Address:
    scheme: str
    # With its port; or the bucket.
    host: str
    # Without the first slash. On the web it is percent-encoded, and in a bucket it is the key itself.
    path: str
    query: str = ""
    user: str = field(default="", compare=False)

    @staticmethod
    def parse(text: str) -> "Address":
        scheme, _, after = text.strip().partition("://")
        if (scheme := scheme.lower()) not in WEB_SCHEMES + CLOUD_SCHEMES:
            raise Error(f"a URL starts with https://, http://, s3://, gs:// or az://, and not with {scheme}://")
        if not (found := next(filter(None, (form.fullmatch(after) for form in AUTHORITIES)), None)):
            raise Error(f"a URL needs the name of a host or a bucket after {scheme}://")
        rest = found["rest"] or ""
        if scheme in WEB_SCHEMES:
            path, _, query = rest.partition("#")[0].partition("?")
        else:
            path, query, *_ = *CLOUD_QUERY.split(rest, 1), ""
        return Address(scheme, found["host"], path.removeprefix("/"), query, found["user"] or "")

    def __str__(self) -> str:
        return f"{self.scheme}://{self.host}/{self.path}"

    def __repr__(self) -> str:
        return f"Address({str(self)!r})"

    def __truediv__(self, key: str) -> "Address":
        below = quote(key) if self.is_web else key
        return replace(self, path=f"{self.path.rstrip('/')}/{below}".removeprefix("/"))

    @property
    def is_web(self) -> bool:
        return self.scheme in WEB_SCHEMES

    @property
    def origin(self) -> str:
        """Who may see its secrets. Another port is another server."""
        usual_port = {"https": ":443", "http": ":80"}.get(self.scheme, "")
        return f"{self.scheme}://{self.host.lower().removesuffix(usual_port)}"

    @property
    def name(self) -> str:
        last = self.path.rstrip("/").rpartition("/")[2]
        return (unquote(last) if self.is_web else last) or self.host

    @property
    def login(self) -> tuple[str, str] | None:
        name, _, password = self.user.partition(":")
        return (unquote(name), unquote(password)) if self.user else None

    @property
    def with_query(self) -> str:
        """What is asked for. It must not be shown."""
        return f"{self}?{self.query}" if self.query else str(self)


def shown(name: object) -> str:
    """A path as it is, or a URL without its secrets."""
    return str(Address.parse(name)) if is_url(name) else str(name)
