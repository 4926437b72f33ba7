"""Requests to S3, Google Cloud Storage and Azure, through obstore.

A bucket is first asked without credentials, so a public one needs none, and stale ones do no harm. They are looked for
once it refuses.
"""

import os
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import timedelta
from typing import Any, TypeVar

import obstore
from obstore.exceptions import BaseError, UnknownConfigurationKeyError
from obstore.store import AzureStore, GCSStore, S3Store

from ...errors import Error, option
from . import credentials
from .address import Address
from .settings import Settings, storage_option
from .transport import PIECE_BYTES, Absent, Denied, Part, Passing, Reply, Version, failure_for
from .web import Web

T = TypeVar("T")

STORES: dict[str, Any] = {"s3": S3Store, "gs": GCSStore, "az": AzureStore}

# obstore has only its messages to tell most failures apart. Those are not passed on, since they may quote a secret.
STATUS = re.compile(r"non-2xx status code: (\d{3})")
CODE = re.compile(r"<Code>([A-Za-z]{1,60})</Code>")
OTHER_REGION = re.compile(r"redirect without LOCATION|the region '[\w-]+' is wrong|IllegalLocationConstraint")

CHECK_CREDENTIALS = "check the URL and the credentials"
SIGNATURE_LIFE = timedelta(minutes=15)


class OtherRegion(Error):
    def __init__(self) -> None:
        super().__init__(f"the bucket is in another region; name it, as in {storage_option('region', 'us-west-2')}")


class SignedUrls(Web):
    """S3 takes no second kind of login."""

    def login_for(self, target: Address, named: Address, headers: dict[str, str]) -> None:
        return None

    def refusal(self, response: Any, body: bytes, address: Address, target: Address) -> Exception:
        text = body.decode(errors="replace")
        if response.status_code == 301 or OTHER_REGION.search(text):
            return OtherRegion()
        code = CODE.search(text)
        return failure_for(response.status_code, code[1] if code else "", CHECK_CREDENTIALS)


class Bucket:
    def __init__(self, address: Address, settings: Settings) -> None:
        self.address = address
        self.settings = settings
        self.options = credentials.options_for(address, settings)
        self.profile = self.options.pop("profile", None)
        self.may_sign = self.options.pop("skip_signature", None) != "true"
        self.is_signed = self.may_sign and credentials.are_given(address, settings)
        self.has_looked = self.has_located = False
        # Gives the keys of S3, unless the options have them.
        self.provider = credentials.aws_provider(self.profile) if self.wants_provider and self.is_signed else None
        self.web = SignedUrls(replace(settings, headers={}))
        self.lock = threading.Lock()
        self.store = self.connect()

    @property
    def wants_provider(self) -> bool:
        return self.address.scheme == "s3" and "access_key_id" not in self.options

    @property
    def endpoint(self) -> str | None:
        """None for the cloud's own."""
        return self.options.get("base_url" if self.address.scheme == "gs" else "endpoint")

    def connect(self) -> Any:
        if self.is_signed and self.wants_provider and not self.provider:
            raise Error(f"no credentials were found; {credentials.remedy('s3')}")
        timeout = timedelta(seconds=self.settings.timeout)
        try:
            return STORES[self.address.scheme](
                self.address.host,
                config=self.options | {"skip_signature": not self.is_signed},
                client_options={
                    "allow_http": (self.endpoint or "").startswith("http://") or "use_emulator" in self.options,
                    "connect_timeout": timeout,
                    "read_timeout": timeout,
                    "timeout": timedelta(days=1),
                },
                retry_config={"max_retries": 0},
                credential_provider=self.provider,
            )
        except UnknownConfigurationKeyError as error:
            unknown = next((key for key in self.options if f"'{key}'" in str(error)), "")
            raise Error(f"{self.address.scheme}:// has no storage option {unknown}") from None
        except (BaseError, ValueError) as error:
            if "MissingAccount" in str(error):
                raise Error(f"name its account, as in {storage_option('account_name', 'NAME')}") from None
            raise Error(f"its credentials, or a value in {option('storage')}, cannot be used") from None

    def identity(self, address: Address) -> str:
        return f"{self.endpoint} {self.options.get('account_name')} {address}"

    def failure_of(self, error: Exception) -> Exception:
        text = str(error)
        if self.address.scheme == "s3" and OTHER_REGION.search(text):
            return OtherRegion()
        if re.search("TokenRequest|token request|metadata request", text):
            return Denied(f"its credentials were not accepted; {credentials.remedy(self.address.scheme)}")
        if status := STATUS.search(text):
            code = CODE.search(text)
            remedy = CHECK_CREDENTIALS if self.is_signed else credentials.remedy(self.address.scheme)
            return failure_for(int(status[1]), code[1] if code else "", remedy)
        if "not modified" in text.lower():
            return failure_for(304, "", "")
        if "TimedOut" in text:
            return Passing(f"the server sent nothing for {self.settings.timeout:g} s")
        if "HTTP error" in text:
            return Passing("the answer was cut off" if "body" in text.partition("\n")[0] else "the connection failed")
        if isinstance(error, ValueError) or "InvalidPath" in text:
            return Error("it is not a valid name of an object")
        return Error("the server's answer is not that of a bucket; a web server is named by https://")

    @contextmanager
    def translating(self) -> Iterator[None]:
        try:
            yield
        except (BaseError, OSError, ValueError) as error:
            raise self.failure_of(error) from None

    def region(self) -> str | None:
        """S3 names it in every answer about the bucket."""
        return self.web.header(
            Address.parse(self.endpoint or "https://s3.amazonaws.com") / self.address.host, "x-amz-bucket-region"
        )

    def adapt(self, failure: Exception) -> bool:
        """Whether it has found another way to ask."""
        if isinstance(failure, OtherRegion) and not self.has_located:
            region, self.has_located = self.region(), True
            self.options |= {"region": region} if region else {}
            return bool(region)
        if isinstance(failure, Denied) and self.may_sign and not self.is_signed and not self.has_looked:
            self.has_looked = True
            self.provider = credentials.aws_provider(self.profile) if self.wants_provider else None
            self.is_signed = bool(self.provider) or credentials.are_at_hand(self.address.scheme)
            return self.is_signed
        return False

    def asking(self, request: Callable[[Any], T]) -> T:
        while True:
            store = self.store
            try:
                with self.translating():
                    return request(store)
            except (Denied, OtherRegion) as failure:
                with self.lock:
                    if store is self.store:
                        if not self.adapt(failure):
                            raise
                        self.store = self.connect()

    @property
    def has_session_token(self) -> bool:
        token = self.provider()["token"] if self.provider else self.options.get("session_token")
        return self.address.scheme == "s3" and self.is_signed and bool(token or os.environ.get("AWS_SESSION_TOKEN"))

    @contextmanager
    def get(self, address: Address, part: Part | None, unless_tag: str | None) -> Iterator[Reply]:
        if not address.path.strip("/"):
            raise Absent
        with ExitStack() as opened:
            yield self.asking(lambda store: self.reply(store, address.path, part, unless_tag, opened))

    def reply(self, store: Any, key: str, part: Part | None, unless_tag: str | None, opened: ExitStack) -> Reply:
        if self.has_session_token:
            # obstore would take the token's header along on a redirect. A signed URL leaves it behind.
            signed = Address.parse(obstore.sign(store, "GET", key, SIGNATURE_LIFE))
            return opened.enter_context(self.web.get(signed, part, unless_tag))
        options: Any = {"if_none_match": unless_tag} if unless_tag else {}
        if part:
            start, stop = part
            if start < 0 and self.address.scheme == "az":
                # Azure cannot count from the end.
                start = max(obstore.head(store, key)["size"] + start, 0)
            options["range"] = {"suffix": -start} if start < 0 else {"offset": start} if stop is None else (start, stop)
        result = obstore.get(store, key, options=options)
        meta, start = result.meta, result.range[0]

        def pieces() -> Iterator[bytes]:
            with self.translating():
                yield from result.stream(PIECE_BYTES)

        tag = meta["e_tag"]
        is_strong = tag is not None and not tag.startswith("W/")
        return Reply(Version(tag, meta["size"]), start, pieces(), is_strong, meta["last_modified"].timestamp())

    def children(self, address: Address) -> tuple[list[str], list[str]]:
        try:
            found = self.asking(lambda store: obstore.list_with_delimiter(store, address.path.strip("/") or None))
        except Absent:
            raise Error("there is no such bucket") from None
        paths = found["common_prefixes"], [meta["path"] for meta in found["objects"]]
        folders, objects = ([path.rstrip("/").rpartition("/")[2] for path in of_kind] for of_kind in paths)
        return folders, objects
