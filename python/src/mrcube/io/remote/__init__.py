"""Reads from web servers and buckets.

    Url ──> Client ──> Cache
              └──> Attempts ──> Web, or Bucket

Every failure is an `Error` that shows no secret. Only a store's own word that an object is absent gives None.
"""

from .address import is_url, shown
from .cache import cache_report
from .calls import access, asked_period
from .listing import is_pattern, matching
from .probe import kind_of
from .url import Url, fetch_ahead, local_repository

__all__ = [
    "Url",
    "access",
    "asked_period",
    "cache_report",
    "fetch_ahead",
    "is_pattern",
    "is_url",
    "kind_of",
    "local_repository",
    "matching",
    "shown",
]
