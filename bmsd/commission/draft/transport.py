"""How a DBC's messages travel: which of them are ISO-TP replies, and whether the bus is J1939."""

import numpy as np
from cantools.database.can import Message

from bmsd.arrays import Bools
from bmsd.bus.frames import CLASSIC_BYTES, FD_BYTES, FD_LENGTHS, MAX_STANDARD_ID, Frames
from bmsd.commission.draft.text import Setting, texts_toml
from bmsd.packfile.catalog import Catalog
from bmsd.packfile.j1939 import ADDRESS_MASK, parameter_group
from bmsd.packfile.program import Transport

_ISOTP_FIRST, _ISOTP_LAST_KIND = 1, 3  # the high nibble of a first frame, and of flow control
_MOSTLY = 0.9


def may_be_of(catalog: Catalog, frames: Frames) -> Bools:
    """The frames that have an id of the DBC or, should the bus be J1939, one of its parameter groups."""
    ids, groups = {message.frame_id for message in catalog.messages}, _groups(catalog)
    heard = np.unique(frames.can_id).tolist()
    kept = [each for each in heard if each in ids or (each > MAX_STANDARD_ID and parameter_group(each) in groups)]
    return np.isin(frames.can_id, kept)


def tell_transport(catalog: Catalog, frames: Frames) -> Transport:
    """`frames` are those that `may_be_of` the DBC; there are none without a log."""
    isotp = dict.fromkeys(message.name for message in catalog.messages if _is_reply(message, frames))
    extended = frames.can_id[frames.can_id > MAX_STANDARD_ID]
    if not len(extended):
        return Transport(isotp, j1939=catalog.is_j1939 and bool(_groups(catalog)))
    as_written = np.isin(extended, [message.frame_id for message in catalog.messages])
    if as_written.all() or (as_written.any() and not catalog.is_j1939):
        return Transport(isotp, j1939=catalog.is_j1939)
    # Where several devices send one group, the pack is the one that the DBC names, or else the busiest.
    heard = np.unique(extended).tolist()
    shared = len({(parameter_group(each), each & ADDRESS_MASK) for each in heard}) > len({*map(parameter_group, heard)})
    sources = (extended[as_written] if as_written.any() else extended) & ADDRESS_MASK
    return Transport(isotp, j1939=True, source_address=int(np.bincount(sources).argmax()) if shared else None)


def transport_settings(transport: Transport) -> list[Setting]:
    settings = []
    if transport.isotp:
        note = "These are too long for a frame: they are replies, which the battery sends only when it is asked."
        settings.append(Setting("isotp", texts_toml(transport.isotp), [note]))
    if transport.j1939:
        note = "Frames are matched by their J1939 parameter group, whatever their priority and source address."
        settings.append(Setting("j1939", "true", [note]))
    if transport.source_address is not None:
        doubt = "Several devices send these messages. This one is taken to be the pack; `bmsd inspect` lists the ids."
        settings.append(Setting("source_address", f"{transport.source_address:#04x}", doubts=[doubt]))
    return settings


def _groups(catalog: Catalog) -> set[int]:
    return {parameter_group(message.frame_id) for message in catalog.messages if message.is_extended_frame}


def _is_reply(message: Message, frames: Frames) -> bool:
    """A message of 9 to 64 bytes may also be CAN FD. Its frames tell, or else whether CAN FD has that length."""
    if not CLASSIC_BYTES < message.length <= FD_BYTES:
        return message.length > FD_BYTES
    own = frames[frames.can_id == message.frame_id]
    if not len(own):
        return message.length not in FD_LENGTHS
    kinds = own.data[:, 0] >> 4
    fit = (own.length <= CLASSIC_BYTES) & (kinds <= _ISOTP_LAST_KIND)
    return bool(fit.mean() > _MOSTLY and (kinds == _ISOTP_FIRST).any())
