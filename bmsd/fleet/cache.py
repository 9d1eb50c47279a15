"""What earlier runs did, a file for each pack. It can always be made again from the logs."""

import dataclasses
import hashlib
import json
import os
from pathlib import Path

from bmsd.files import os_error, replacing
from bmsd.fleet.jobs import Outcome

FORMAT = 3


class Cache:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise os_error(folder, error, "make") from None

    def get(self, pack_folder: Path) -> Outcome | None:
        """None if there is no entry, or it is damaged or of another format."""
        try:
            entry = json.loads(self._path(pack_folder).read_bytes())
            return Outcome(**entry["outcome"]) if entry["format"] == FORMAT else None
        except (OSError, ValueError, LookupError, TypeError):
            return None

    def put(self, pack_folder: Path, outcome: Outcome) -> None:
        fields = {field.name: getattr(outcome, field.name) for field in dataclasses.fields(outcome)}
        with replacing(self._path(pack_folder)) as file:
            file.write(json.dumps({"format": FORMAT, "outcome": fields}))

    def _path(self, pack_folder: Path) -> Path:
        place = pack_folder.parent.resolve() / pack_folder.name
        return self._folder / f"{hashlib.sha256(os.fsencode(place)).hexdigest()[:24]}.json"
