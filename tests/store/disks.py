"""Disks that fail."""

import contextlib
import resource
import subprocess

from tests.support import missing, program


@contextlib.contextmanager
def files_limited_to(size):
    """The kernel refuses this process's writes beyond that offset in any file."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


class SmallDisk:
    """A real file system of a few megabytes on `folder`, seen only by commands that start with `inside`."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        script = 'mount -t tmpfs -o size=4m small "$0" && echo mounted && read -r _'
        unshare = [program("unshare"), "--user", "--map-root-user", "--mount", "sh", "-c", script, folder]
        self._holder = subprocess.Popen(unshare, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        if not self._holder.stdout.readline():
            missing("needs a mount namespace of its own")
        self.inside = [
            program("nsenter"),
            f"--target={self._holder.pid}",
            "--user",
            "--mount",
            "--preserve-credentials",
        ]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._holder.communicate()

    def fill(self):
        self._run('! cat /dev/zero > "$0/filler"')

    def make_room(self):
        self._run('rm "$0/filler"')

    def remount(self, mode):
        self._run(f'mount --options-mode ignore -o remount,{mode} "$0"')

    def _run(self, script):
        subprocess.run([*self.inside, "sh", "-c", script, self.folder], check=True)
