import dataclasses
from collections import Counter

import numpy as np

from bmsd.bus.frames import ERROR, REMOTE, concatenate
from bmsd.decode.decoder import Decoder
from bmsd.packfile.spec import load_pack
from bmsd.service.routing import Router, Waking
from bmsd.sim.pack import SimulatedPack


def test_each_pack_reads_and_counts_what_it_would_of_the_whole_bus():
    offsets, chance, one = (0, 16, 0, 18, 64, 200), np.random.default_rng(1), SimulatedPack(4).advance(20)
    specs = [load_pack("bmsd", cell_count=4, id_offset=offset) for offset in offsets]
    frames = concatenate(dataclasses.replace(one, can_id=one.can_id + np.uint32(by)) for by in (0, 16, 18, 64, 99))
    frames = frames[np.argsort(frames.time_s, kind="stable")]
    frames.flags[:] = chance.choice([0, ERROR, REMOTE, ERROR | REMOTE], len(frames), p=[0.85, 0.05, 0.05, 0.05])
    ids = [{can_id for can_id, _ in Decoder(spec).ids} for spec in specs]
    ids[4] = None
    routed = list(Router(ids).route(frames))
    for spec, (own, others) in zip(specs, routed, strict=True):
        whole, sorted_out = Decoder(spec), Decoder(spec)
        assert sorted_out.decode(own).tolist() == whole.decode(frames).tolist()
        counts = Counter(dataclasses.asdict(sorted_out.counts)) + Counter(others)
        assert counts == Counter(dataclasses.asdict(whole.counts))
    assert [len(routed[k][0]) for k in (4, 5)] == [len(frames), 0]
    assert 0 < len(routed[0][0]) <= len(one)


def test_a_pack_gets_its_frames_in_small_parts_only_after_it_wakes():
    simulated, waking = SimulatedPack(96), Waking()

    def sizes(seconds):
        frames = simulated.advance(seconds)
        parts = list(waking.parts(frames, frames.time_s[-1] + 0.1))
        assert list(concatenate(part for part, _ in parts).rows()) == list(frames.rows())
        assert [time_s for _, time_s in parts] == [
            *(part.time_s[-1] for part, _ in parts[:-1]),
            frames.time_s[-1] + 0.1,
        ]
        return [len(part) for part, _ in parts]

    assert max(sizes(1)) == 8
    assert len(sizes(600)) < 70
    assert len(sizes(10)) == 1
    simulated.advance(60)
    assert max(sizes(1)) == 8
