"""Credentials reach the host that they are for, and nothing else."""

import base64
import logging
import ssl
import traceback

import mrcube as package
import pytest

from ..support import run
from ..web import CUT, Answer
from .stores import MAXIMA, maxima, on_chunk, weather, write_zarr

SECRET = "hunter2"
BASIC = base64.b64encode(f"me:{SECRET}".encode()).decode()


@pytest.fixture
def data(site):
    return write_zarr(site / "bucket/t.zarr", weather())


def with_secrets(server, path="bucket/t.zarr"):
    return f"{server.url.replace('//', f'//me:{SECRET}@')}/{path}?token={SECRET}"


def has_secret(anything):
    return SECRET in str(anything) or BASIC in str(anything)


def redirect_to(other):
    return lambda request: Answer(307, {"Location": f"{other.url}/{request.path}"})


def test_the_user_and_the_query_go_with_every_request_and_are_kept_nowhere(mrcube, web, zones, data, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    url, header = with_secrets(web), ("--header", f"X-Api-Key: {SECRET}")
    outcomes = [
        mrcube("stats", url, zones, *MAXIMA, *header),
        mrcube("stats", url, zones, "--explain", *header),
        mrcube("info", url, *header),
        mrcube("calc", url, "--calc", "max(all, t2m)", "-o", "map.nc", *header),
        mrcube("stats", url, zones, "--plot", "chart.svg", *header),
    ]
    assert outcomes[0].column("max") == maxima(data)
    sent = {(request.query, request.headers["authorization"], request.headers["x-api-key"]) for request in web.log}
    assert sent == {(f"token={SECRET}", f"Basic {BASIC}", SECRET)}
    written = [*(tmp_path / "cache").iterdir(), tmp_path / "map.nc", tmp_path / "chart.svg"]
    assert len(written) > 2 and not has_secret(
        [outcomes, caplog.text, written, [path.read_bytes() for path in written]]
    )


@pytest.mark.parametrize("fault", [Answer(403), Answer(503), CUT, Answer(200, body=b"rubbish")])
def test_no_error_or_traceback_shows_one(web, zones, data, fault):
    web.intercept = on_chunk(fault)
    with pytest.raises(package.Error) as raised:
        package.zonal_stats(with_secrets(web), zones, storage={"retries": 0})
    assert not has_secret(traceback.format_exception(raised.value))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([f"ftp://me:{SECRET}@HOST/t.nc"], "not with ftp://"),
        ([f"http://me:{SECRET}@/t.nc"], "needs the name of a host"),
        ([f"http://me:a/{SECRET}@HOST/t.nc"], "no such file"),
        ([f"http://HOST/*.nc?token={SECRET}"], "cannot list"),
        ([f"http://HOST/{{date:%Y}}.nc?token={SECRET}"], "needs --from"),
        ([f"http://HOST/{{date:%Y}}.nc?token={SECRET}", "--from", "2020", "--to", "2020"], "for any date"),
        ([f"http://HOST/{{model}}.nc?token={SECRET}"], "cannot list"),
        (["http://HOST/t.nc", "--calc", "a", "--with", f"http://me:{SECRET}@HOST/u.nc"], "NAME=FILE"),
        (["http://HOST/t.nc", "--with", f"http://me:{SECRET}@HOST/u.nc?a=1"], "NAME=FILE"),
        (["http://HOST/t.nc", "--header", f"Bearer {SECRET}"], "takes a name and a value"),
        (["http://HOST/t.nc", "--header", f"Key: {SECRET}\nMore: 1"], "line break"),
        (["http://HOST/t.nc", "--header", f"Range: {SECRET}"], "cannot be given"),
        (["http://HOST/t.nc", "--storage", f"token={SECRET}"], "is for a bucket"),
        (["http://HOST/t.nc", "--storage", f"timeout={SECRET}"], "is a number"),
        (["s3://bucket/t.nc", "--storage", SECRET], "takes a key and a value"),
        (["s3://bucket/t.nc", "--storage", f"colour={SECRET}"], "no storage option colour"),
        (["s3://bucket/t.nc", "--storage", f"s3_express={SECRET}"], "cannot be used"),
        (["s3://bucket/t.nc", "--storage", f"secret={SECRET}"], "go together"),
        (["s3://bucket/t.nc", "--header", f"Key: {SECRET}"], "a bucket takes --storage"),
        ([f"s3://bucket/t.nc?X-Amz-Signature={SECRET}"], "a signed URL starts with https://"),
        ([f"az://box/t.nc?sig={SECRET}"], "--storage account_name=NAME"),
    ],
)
def test_bad_input_is_refused_without_quoting_it(refusal, web, zones, monkeypatch, arguments, cause):
    for name in ("AWS_ENDPOINT_URL", "AZURE_STORAGE_ENDPOINT"):
        monkeypatch.setenv(name, web.url)
    url, *options = arguments
    message = refusal("stats", url.replace("HOST", web.url.removeprefix("http://")), zones, *options)
    assert cause in message and not has_secret(message)


def test_a_redirect_to_another_host_is_followed_without_them(mrcube, web, start_server, zones, data):
    web.intercept = redirect_to(other := start_server())
    found = mrcube("stats", with_secrets(web), zones, *MAXIMA, "--header", f"X-Api-Key: {SECRET}")
    assert found.column("max") == maxima(data)
    assert other.log and not has_secret(other.log)


def test_a_redirect_within_the_host_keeps_them(mrcube, web, zones, data):
    def intercept(request):
        if request.headers.get("x-api-key") != SECRET:
            return Answer(403)
        return Answer(301, {"Location": f"/bucket/{request.path}"}) if request.path.startswith("t.zarr") else None

    web.intercept = intercept
    found = mrcube("stats", f"{web.url}/t.zarr", zones, *MAXIMA, "--header", f"X-Api-Key: {SECRET}")
    assert found.column("max") == maxima(data)


def test_a_login_server_gets_its_own_login_and_the_data_server_its_cookie(
    mrcube, web, start_server, zones, data, tmp_path
):
    login = start_server()
    login_url = login.url.replace("127.0.0.1", "localhost")
    (netrc := tmp_path / "home/.netrc").write_text(f"machine localhost login me password {SECRET}\n")
    netrc.write_text(netrc.read_text() + f"default login anyone password {SECRET}\n")

    def at_data(request):
        if request.query == "code=1":
            return Answer(302, {"Location": f"/{request.path}", "Set-Cookie": "session=1; Path=/"})
        return None if request.headers.get("cookie") else Answer(302, {"Location": f"{login_url}/{request.path}"})

    def at_login(request):
        is_known = request.headers.get("authorization") == f"Basic {BASIC}"
        return Answer(302, {"Location": f"{web.url}/{request.path}?code=1"}) if is_known else Answer(401)

    web.intercept, login.intercept = at_data, at_login
    assert mrcube("stats", f"{web.url}/bucket/t.zarr", zones, *MAXIMA).column("max") == maxima(data)
    assert not any("authorization" in request.headers for request in web.log)


def test_the_host_of_the_zones_does_not_get_the_headers_of_the_field(mrcube, web, start_server, zones, data):
    other = start_server(zones.parent)
    mrcube("stats", f"{web.url}/bucket/t.zarr", f"{other.url}/zones.csv", "--header", f"X-Api-Key: {SECRET}")
    assert has_secret(web.log) and other.log and not has_secret(other.log)


def test_a_damaged_netrc_is_not_quoted(mrcube, web, zones, data, tmp_path):
    (tmp_path / "home/.netrc").write_text(f"machine 127.0.0.1 {SECRET} x")
    outcome = mrcube("stats", f"{web.url}/bucket/t.zarr", zones)
    assert "cannot be read as a netrc file" in outcome.err and not has_secret(outcome)


def test_a_session_token_of_s3_does_not_follow_a_redirect(mrcube, web, start_server, zones, data):
    web.intercept = redirect_to(other := start_server())
    options = [f"--storage={pair}" for pair in (f"endpoint={web.url}", "key=a", "secret=b", f"token={SECRET}")]
    assert mrcube("stats", "s3://bucket/t.zarr", zones, *MAXIMA, *options).column("max") == maxima(data)
    assert has_secret(web.log) and not has_secret(other.log)


@pytest.mark.parametrize("place", ["variables", "session", "profile", "options", "url"])
def test_a_private_bucket_takes_keys_from_the_usual_places(
    mrcube, refusal, private_bucket, site, zones, tmp_path, monkeypatch, place
):
    data = write_zarr(site / "t.zarr", weather(), (48, 12, 8))
    private_bucket.upload(site)
    url, options = f"{private_bucket.url}/t.zarr", []
    assert "403 Forbidden" in (message := refusal("stats", url, zones)) and "AWS_PROFILE" in message
    if place in ("variables", "session"):
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", "me")
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    if place == "session":
        monkeypatch.setenv("AWS_SESSION_TOKEN", SECRET)
    elif place == "profile":
        (tmp_path / "keys").write_text(f"[work]\naws_access_key_id = me\naws_secret_access_key = {SECRET}\n")
        monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "keys"))
        monkeypatch.setenv("AWS_PROFILE", "work")
    elif place == "options":
        options = ["--storage", "access_key_id=me", "--storage", f"secret_access_key={SECRET}"]
    elif place == "url":
        url = url.replace("//", f"//me:a/{SECRET}@")
    assert mrcube("stats", url, zones, *MAXIMA, *options).column("max") == maxima(data)


def test_a_public_bucket_is_not_sent_the_keys_that_are_at_hand(mrcube, web, zones, data, monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "me")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    web.validators = ("ETag", "Last-Modified")
    mrcube("stats", "s3://bucket/t.zarr", zones, "--storage", f"endpoint_url={web.url}")
    assert not any("authorization" in request.headers for request in web.log)


@pytest.mark.parametrize("cloud", ["gs", "az"])
def test_the_other_clouds_take_their_tokens(mrcube, refusal, web, zones, data, monkeypatch, cloud):
    web.validators = ("ETag", "Last-Modified")
    web.intercept = lambda request: None if request.headers.get("authorization") == f"Bearer {SECRET}" else Answer(403)
    monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_NAME", "weather")
    question = ["stats", f"{cloud}://bucket/t.zarr", zones, *MAXIMA, "--storage", f"endpoint={web.url}"]
    assert "skip_signature=false" in refusal(*question)
    assert mrcube(*question, "--storage", f"token={SECRET}").column("max") == maxima(data)


def test_https_needs_a_trusted_certificate_and_is_not_left_for_http(
    mrcube, refusal, web, start_server, zones, data, tmp_path, monkeypatch
):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=test -addext"
    run(*request.split(), "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    secure = start_server(tls=tls)
    question = "stats", with_secrets(secure), zones, *MAXIMA
    assert "certificate is not trusted" in refusal(*question) and not secure.log
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
    assert mrcube(*question).column("max") == maxima(data)
    secure.intercept = redirect_to(web)
    assert "redirects from https to http://" in refusal(*question) and not web.log
