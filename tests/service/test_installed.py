"""bmsd as a user installs it: in an environment of its own, away from the checkout, with no extra."""

import re
import shutil
import subprocess
import sys

import pytest

from harness.process import serving, strict_json
from tests.support import ROOT, library, program

pytestmark = pytest.mark.slow


def run(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a fresh repository, so that what git ignores is missing, as it is for a user."""
    folder, git = tmp_path_factory.mktemp("repository"), program("git")
    for name in run(git, "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    for step in ("init -q", "add .", "-c user.name=test -c user.email=test@localhost commit -q -m Copy"):
        run(git, *step.split(), cwd=folder)
    return folder


def test_the_demo_serves_when_installed_from_a_wheel_and_from_a_git_url(repository, tmp_path):
    library("build")
    run(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", repository)  # the wheel is made from the sdist
    run(sys.executable, "-m", "venv", tmp_path / "env")
    pip = (tmp_path / "env/bin/pip", "--quiet", "--disable-pip-version-check")
    for source in (*(tmp_path / "dist").glob("*.whl"), f"git+{repository.as_uri()}"):
        run(*pip, "install", "--no-compile", "-c", ROOT / "constraints.txt", source)
        with serving("demo", command=[tmp_path / "env/bin/bmsd"], cwd=tmp_path) as service:
            assert len(service.pack("demo", until=lambda pack: pack["status"] == "ok")["cells"]) == 96
            with service.stream("demo") as stream:
                assert 0 < strict_json(stream.recv())["soc"] < 1
            for page in ("/", "/docs"):
                links = re.findall(r'(?:script src|link [^>]*href)="(?!data:)/?([^"]+)"', service.get(page).text)
                assert {service.get(f"/{link}").status_code for link in links} == {200}
            assert service.stop() == 0
        run(*pip, "uninstall", "--yes", "bmsd")
