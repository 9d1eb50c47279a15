import socket

import pytest

from bmsd import BmsdError
from bmsd.service.access import Access, clean_origin, read_token

ACCESS = Access("s3cret", ["https://dash.example.com", "http://bmsd:8000"], "127.0.0.1")


@pytest.mark.parametrize(
    "host",
    ["localhost", "LOCALHOST:8000", "localhost.:1", "127.0.0.1:8000", "[::1]:8000", "192.0.2.7", "bmsd:9", None],
)
def test_addresses_and_known_names_pass_as_host(host):
    assert ACCESS.accepts_host(host)


def test_the_machines_own_name_passes_as_host():
    assert ACCESS.accepts_host(f"{socket.gethostname()}:8000")


@pytest.mark.parametrize(
    "host", ["other.example", "localhost.other.example", "127.0.0.1.other.example", "localhost@other.example", "", "[x"]
)
def test_any_other_name_is_refused_as_host(host):
    assert not ACCESS.accepts_host(host)


@pytest.mark.parametrize(
    ("origin", "host", "accepted"),
    [
        (None, "localhost:8000", True),
        ("http://localhost:8000", "localhost:8000", True),
        ("https://localhost", "localhost:443", True),
        ("https://dash.example.com", "localhost:8000", True),
        ("http://dash.example.com", "localhost:8000", False),
        ("https://dash.example.com.other.example", "localhost:8000", False),
        ("http://localhost:3000", "localhost:8000", False),
        ("http://192.0.2.7", "localhost:8000", False),
        ("null", "localhost:8000", False),
        ("", None, False),
    ],
)
def test_only_the_services_own_and_listed_origins_pass(origin, host, accepted):
    assert ACCESS.accepts_origin(origin, host) == accepted


@pytest.mark.parametrize(
    ("header", "accepted"),
    [
        ("Bearer s3cret", True),
        ("bearer  s3cret ", True),
        ("Bearer s3cre", False),
        ("Bearer s3crét", False),
        ("Basic s3cret", False),
        ("s3cret", False),
        (None, False),
    ],
)
def test_the_token_must_be_exact_and_a_bearer(header, accepted):
    assert ACCESS.accepts_authorization(header) == accepted


@pytest.mark.parametrize(("value", "token"), [("", None), (" \n", None), ("abc\r\n", "abc")])
def test_the_token_is_trimmed_and_an_empty_one_is_none(monkeypatch, value, token):
    monkeypatch.setenv("BMSD_TOKEN", value)
    assert read_token() == token


@pytest.mark.parametrize("value", ["two words", "pässword", "x" * 513])
def test_a_token_that_no_header_can_carry_is_refused_without_being_shown(monkeypatch, value):
    monkeypatch.setenv("BMSD_TOKEN", value)
    with pytest.raises(BmsdError, match="BMSD_TOKEN must be") as raised:
        read_token()
    assert value not in str(raised.value)


@pytest.mark.parametrize(
    "text", ["*", "example.com", "https://*.example.com", "http://a/path", "ftp://a", "http://a;b"]
)
def test_what_is_no_origin_is_refused(text):
    with pytest.raises(BmsdError, match="is not an origin"):
        clean_origin(text)
