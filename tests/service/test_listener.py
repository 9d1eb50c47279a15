import socket

import pytest

from bmsd import BmsdError
from bmsd.service.listener import listen
from bmsd.service.settings import ServerSettings


@pytest.fixture
def bound(monkeypatch):
    """The addresses that were asked for. The socket itself stays on loopback."""
    asked = []
    monkeypatch.delenv("BMSD_TOKEN", raising=False)
    with socket.create_server(("127.0.0.1", 0)) as stand_in:
        monkeypatch.setattr(socket, "create_server", lambda address, **_: asked.append(address) or stand_in)
        yield asked


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "[::]", "0"])
def test_listening_beyond_loopback_is_refused_before_the_port_opens(bound, host):
    with pytest.raises(BmsdError, match=r"set BMSD_TOKEN or, .* --allow-no-token"):
        listen(ServerSettings(host=host))
    assert bound == []


def test_a_token_or_the_flag_allows_it(bound, monkeypatch):
    assert not listen(ServerSettings(host="0.0.0.0", allow_no_token=True)).access.wants_token
    monkeypatch.setenv("BMSD_TOKEN", "s3cret")
    listener = listen(ServerSettings(host="0.0.0.0"))
    assert listener.access.wants_token
    assert listener.url.startswith("http://localhost:")
    assert bound == [("0.0.0.0", 8000)] * 2


@pytest.mark.parametrize(("host", "url"), [("localhost", "http://localhost:"), ("[::1]", "http://[::1]:")])
def test_loopback_by_any_name_needs_neither(bound, host, url):
    assert listen(ServerSettings(host=host)).url.startswith(url)


def test_what_cannot_be_a_host_is_refused(bound):
    with pytest.raises(BmsdError, match="no such host"):
        listen(ServerSettings(host="x" * 70))


def test_tls_files_that_cannot_work_are_named(bound, tmp_path):
    junk = tmp_path / "junk.pem"
    junk.write_text("not a certificate")
    for files, message in [
        ({"tls_cert": tmp_path / "none.pem"}, "none.pem: cannot read it"),
        ({"tls_key": junk}, "needs its certificate"),
        ({"tls_cert": junk}, "junk.pem: cannot use it for TLS"),
    ]:
        with pytest.raises(BmsdError, match=message):
            listen(ServerSettings(**files))
    assert bound == []
