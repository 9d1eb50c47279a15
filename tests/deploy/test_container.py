"""What can be shown of the image and the Compose file without a container engine."""

import json
import os
import pickle
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from harness.process import serving
from tests.deploy.example import example_config
from tests.support import ROOT, free_port, library, missing, program

pytestmark = pytest.mark.slow

PROFILES = ("bus", "mqtt", "monitoring")


def instructions(root):
    """The Dockerfile's, as (word, rest), with the image's paths moved below `root`."""
    text = re.sub(r"^#.*\n|\\\n", "", (ROOT / "Dockerfile").read_text(), flags=re.MULTILINE)
    text = re.sub(r"(?<=[ =])/(?=opt|var|usr/src)", f"{root}/", text)
    return [tuple(line.split(maxsplit=1)) for line in text.splitlines() if line]


def copy_context(folder):
    """What .dockerignore lets through."""
    first, *allowed, last = (ROOT / ".dockerignore").read_text().split()
    assert (first, last) == ("*", "**/__pycache__")
    for name in (line.removeprefix("!") for line in allowed):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, folder / name)


def build(root):
    """Run the steps of the build stage with this Python. Gives the environment that they leave."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    environment.pop("PYTHONPATH", None)
    for word, rest in instructions(root):
        if word in ("ENV", "ARG"):
            environment |= dict(pair.split("=", 1) for pair in shlex.split(rest.replace("$PATH", environment["PATH"])))
        elif word == "WORKDIR":
            folder = Path(rest)
        elif (word, rest) == ("COPY", ". ."):
            copy_context(folder)
        elif word == "RUN" and not rest.startswith("install -d"):  # that one needs root
            subprocess.run(rest, shell=True, cwd=folder, env=environment, check=True)
    shutil.rmtree(folder)
    return environment


def compose(*profiles):
    command = [program("docker-compose"), *(f"--profile={name}" for name in profiles), "config"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    return library("yaml").safe_load(done.stdout)["services"]


def test_hadolint_has_no_remark():
    hadolint = shutil.which("hadolint", path=Path(sys.executable).parent) or missing("needs the dev extra's hadolint")
    done = subprocess.run([hadolint, "Dockerfile"], cwd=ROOT, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (0, "")


def test_compose_runs_the_demo_alone_by_default_on_loopback_and_mounts_files_that_exist():
    services = compose(*PROFILES)
    assert [name for name, service in services.items() if not service.get("profiles")] == ["demo"]
    assert {name for service in services.values() for name in service.get("profiles", ())} == set(PROFILES)
    for service in services.values():
        assert all("127.0.0.1" in str(port) for port in service.get("ports", ()))
        volumes = service.get("volumes", ())  # text from Compose 1, tables from Compose 2
        sources = [volume["source"] if isinstance(volume, dict) else volume.partition(":")[0] for volume in volumes]
        assert all(Path(source).exists() for source in sources if "/" in source)


def test_the_images_steps_give_a_bmsd_that_serves_without_compiling(tmp_path):
    environment, steps = build(tmp_path), dict(instructions(tmp_path))
    assert steps["USER"].partition(":")[0] not in ("0", "root")
    cache = tmp_path / "var/cache/bmsd"
    for index in cache.rglob("*.nbi"):
        with index.open("rb") as file:
            _, (_, overloads) = pickle.load(file), pickle.load(file)
        assert {key[1][1:] for key in overloads} == {("generic", "")}, "compiled for the builder's CPU"
    compiled = sorted(cache.rglob("*.nbc"))
    for path in (tmp_path / "opt").rglob("*.py"):  # a layer keeps whole seconds of a file's time
        os.utime(path, (int(path.stat().st_mtime),) * 2)

    options = {"command": [tmp_path / "opt/bmsd/bin" / json.loads(steps["ENTRYPOINT"])[0]], "cwd": tmp_path}
    options["env"], port = environment | {"BMSD_TOKEN": ""}, free_port()
    check = json.loads(steps["HEALTHCHECK"].partition("CMD")[2].replace(":8000", f":{port}"))

    def healthy():
        return subprocess.run(check, env=environment, capture_output=True, check=False).returncode == 0

    services, loopback = compose(*PROFILES), ("--host", "127.0.0.1")  # the later flag wins
    assert services["demo"]["command"][: len(json.loads(steps["CMD"]))] == json.loads(steps["CMD"])
    with serving(*services["demo"]["command"], *loopback, port=port, **options) as demo:
        demo.pack("demo", lambda pack: pack["soc"])
        assert demo.get("/").status_code == demo.get("/metrics", headers={"Host": "demo:8000"}).status_code == 200
        assert healthy()
    assert not healthy()
    run = [word.replace("/etc/bmsd", str(example_config(tmp_path).parent)) for word in services["gateway"]["command"]]
    with serving(*run, **options) as gateway:
        assert gateway.pack("traction")["status"] == "waiting"
    assert (tmp_path / "var/lib/bmsd/bmsd.db").exists()
    assert compiled
    assert sorted(cache.rglob("*.nbc")) == compiled
