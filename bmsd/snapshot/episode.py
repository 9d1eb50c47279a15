"""One discharge or one charge."""

from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeAlias

from bmsd.snapshot.peaks import Peaks

EpisodeKind: TypeAlias = Literal["discharge", "charge"]


class Episode(NamedTuple):
    """Charge and energy are net, and without sign. What is unknown is NaN."""

    kind: EpisodeKind
    start_s: float
    end_s: float
    ah: float
    wh: float
    start_soc: float
    end_soc: float
    soc_std: float
    """The larger of the two ends'."""
    peaks: Peaks

    @property
    def figures(self) -> tuple[float, ...]:
        """Its numbers, in the order of `FIGURES`."""
        return (*self[1:-1], *self.peaks)

    @classmethod
    def of_figures(cls, kind: EpisodeKind, figures: list[float]) -> "Episode":
        start_s, end_s, ah, wh, start_soc, end_soc, soc_std, *peaks = figures
        return cls(kind, start_s, end_s, ah, wh, start_soc, end_soc, soc_std, Peaks(*peaks))


FIGURES = (*Episode._fields[1:-1], *Peaks._fields)


def joined(stored: list[Episode], latest: Iterable[Episode]) -> list[Episode]:
    """Each once. One that a monitor gave as going on may have ended and been stored since."""
    ended = {(episode.kind, episode.start_s) for episode in stored}
    fresh = (episode for episode in latest if (episode.kind, episode.start_s) not in ended)
    return list({(episode.start_s, episode.end_s): episode for episode in (*stored, *fresh)}.values())
