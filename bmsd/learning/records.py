"""The learner's records in JSON's types. Fields go by name, so that a later release may add or drop one."""

import base64
import zlib
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from bmsd.arrays import Records, new_records


def _fields(records: Records, prefix: str = "") -> Iterator[tuple[str, Records]]:
    for name in records.dtype.names or ():
        if records[name].dtype.names:
            yield from _fields(records[name], f"{prefix}{name}.")
        else:
            yield prefix + name, records[name]


def encode(records: Records, coarse: Collection[str] = ()) -> dict[str, Any]:
    """The fields named in `coarse` keep three digits."""
    fields = {
        name: values.astype("<f2" if name in coarse else values.dtype.newbyteorder("<"))
        for name, values in _fields(records.ravel())
    }
    return {
        "count": records.size,
        "fields": " ".join(f"{name}:{values.dtype.str[1:]}:{values.size}" for name, values in fields.items()),
        "data": base64.b64encode(zlib.compress(b"".join(each.tobytes() for each in fields.values()), 1)).decode(),
    }


def decode(saved: dict[str, Any], dtype: np.dtype[np.void]) -> Records:
    records, offset = new_records(saved["count"], dtype), 0
    wanted = dict(_fields(records))
    try:
        data = zlib.decompress(base64.b64decode(saved["data"]))
    except zlib.error as error:
        raise ValueError(f"the learner's evidence is damaged: {error}") from None
    for name, kind, size in (field.split(":") for field in saved["fields"].split()):
        values = np.frombuffer(data, f"<{kind}", int(size), offset)
        offset += values.nbytes
        if name in wanted:
            wanted[name][...] = values.reshape(wanted[name].shape)
    return records
