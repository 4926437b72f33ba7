"""Where the options and the credentials of a bucket come from: the URL, `--storage`, and each cloud's usual places."""

import os
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from ...errors import Error, need
from .address import Address
from .settings import Settings, storage_option

# The names that fsspec and the clouds' own tools use.
ALIASES = {
    "s3": {"key": "access_key_id", "secret": "secret_access_key", "token": "session_token", "region_name": "region"},
    "gs": {"endpoint": "base_url", "endpoint_url": "base_url", "token": "bearer_token"},
    "az": {"sas_token": "sas_key", "access_key": "account_key", "bearer_token": "token"},
}
COMMON_ALIASES = {"endpoint_url": "endpoint", "anon": "skip_signature", "anonymous": "skip_signature"}
PREFIXES = {"s3": "aws_", "gs": "google_", "az": "azure_storage_"}

# Each of these options asks for signed requests.
SIGNING_OPTIONS = {
    "s3": {"access_key_id", "profile", "request_payer"},
    "gs": {"service_account", "service_account_key", "application_credentials", "bearer_token"},
    "az": {"account_key", "sas_key", "token", "client_id", "use_azure_cli", "use_emulator"},
}
# obstore reads these itself.
CREDENTIAL_VARIABLES = {
    "s3": (),
    "gs": ("GOOGLE_APPLICATION_CREDENTIALS", "GOOGLE_SERVICE_ACCOUNT", "GOOGLE_SERVICE_ACCOUNT_KEY"),
    "az": (
        "AZURE_STORAGE_ACCOUNT_KEY",
        "AZURE_STORAGE_ACCESS_KEY",
        "AZURE_STORAGE_SAS_KEY",
        "AZURE_STORAGE_SAS_TOKEN",
        "AZURE_STORAGE_TOKEN",
        "AZURE_CLIENT_ID",
    ),
}
OPTION_VARIABLES: dict[str, dict[str, tuple[str, ...]]] = {
    "s3": {"endpoint": ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"), "region": ("AWS_REGION", "AWS_DEFAULT_REGION")},
    "gs": {},
    "az": {"endpoint": ("AZURE_STORAGE_ENDPOINT",), "account_name": ("AZURE_STORAGE_ACCOUNT_NAME",)},
}
GCLOUD_LOGIN = "~/.config/gcloud/application_default_credentials.json"

# botocore renews keys at least ten minutes before they expire.
KEYS_LIFE = timedelta(minutes=9)

Provider = Callable[[], dict[str, Any]]


def given_options(address: Address, settings: Settings) -> dict[str, str]:
    scheme = address.scheme
    aliases = COMMON_ALIASES | ALIASES[scheme]
    given = settings.storage if scheme == settings.cloud else {}
    bare = {key.removeprefix(PREFIXES[scheme]): value for key, value in given.items()}
    options = {aliases.get(key, key): value for key, value in bare.items()}
    if "skip_signature" in options:
        options["skip_signature"] = options["skip_signature"].lower()
        if options["skip_signature"] not in ("true", "false"):
            raise Error("the storage option skip_signature is true or false")
    if (address.user and scheme != "s3") or (address.query and scheme != "az"):
        raise Error(f"it has a user or a query, which {scheme}:// does not take; a signed URL starts with https://")
    if address.login:
        options["access_key_id"], options["secret_access_key"] = address.login
    return options | ({"sas_key": address.query} if address.query else {})


def options_for(address: Address, settings: Settings) -> dict[str, str]:
    options = given_options(address, settings)
    for key, variables in OPTION_VARIABLES[address.scheme].items():
        if value := next(filter(None, map(os.environ.get, variables)), None):
            options.setdefault(key, value)
    if address.scheme == "s3":
        if ("access_key_id" in options) != ("secret_access_key" in options):
            raise Error("the storage options access_key_id and secret_access_key go together")
        return aws_profile(options.get("profile")) | options
    return options


def are_given(address: Address, settings: Settings) -> bool:
    options = given_options(address, settings)
    return options.get("skip_signature") == "false" or bool(SIGNING_OPTIONS[address.scheme] & set(options))


def are_at_hand(scheme: str) -> bool:
    """Without any, obstore would ask the machine's metadata service, which is slow to fail where there is none."""
    has_login = scheme == "gs" and Path(os.path.expanduser(GCLOUD_LOGIN)).is_file()
    return has_login or any(map(os.environ.get, CREDENTIAL_VARIABLES[scheme]))


def from_botocore(profile: str | None, ask: Callable[[Any], Any]) -> Any:
    """Its messages may quote a file of secrets."""
    try:
        return ask(need("botocore.session", "remote", "S3").Session(profile=profile))
    except Error:
        raise
    except Exception as error:
        raise Error(f"the settings or the credentials of AWS cannot be used ({type(error).__name__})") from None


def aws_profile(profile: str | None) -> dict[str, str]:
    """The region and the endpoint in ~/.aws/config. Without that file, botocore need not be imported."""
    if not os.path.isfile(os.path.expanduser(os.environ.get("AWS_CONFIG_FILE", "~/.aws/config"))):
        return {}
    config = from_botocore(profile, lambda session: session.get_scoped_config())
    return {key: config[name] for key, name in (("region", "region"), ("endpoint", "endpoint_url")) if name in config}


def aws_provider(profile: str | None) -> Provider | None:
    """The keys that the AWS command would use: from variables, a profile, a sign-on, or the machine's role."""
    if not (found := from_botocore(profile, lambda session: session.get_credentials())):
        return None

    def keys() -> dict[str, Any]:
        try:
            key, secret, token = found.get_frozen_credentials()[:3]
        except Exception as error:
            raise Error(f"the credentials of AWS cannot be renewed ({type(error).__name__}); log in again") from None
        expiry = datetime.now(UTC) + KEYS_LIFE
        return {"access_key_id": key, "secret_access_key": secret, "token": token, "expires_at": expiry}

    return keys


def remedy(scheme: str) -> str:
    of_machine = f"; for the machine's own identity, pass {storage_option('skip_signature', 'false')}"
    return {
        "s3": "set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
        "gs": "set GOOGLE_APPLICATION_CREDENTIALS, or run gcloud auth application-default login" + of_machine,
        "az": f"set AZURE_STORAGE_ACCOUNT_KEY, or pass {storage_option('use_azure_cli', 'true')}" + of_machine,
    }[scheme]
