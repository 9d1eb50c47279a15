"""The report as one HTML file."""

from pathlib import Path

import bmsd
from bmsd import pages
from bmsd.digits import rounded
from bmsd.report import caveats, charts, learned, markup, sections, use
from bmsd.report.evidence import Evidence
from bmsd.report.judgement import judge
from bmsd.report.verdict import Verdict, verdict
from bmsd.report.words import counted, date, duration, is_date

_STYLE = Path(__file__).with_name("report.css")


def write_report(path: Path, evidence: Evidence, name: str | None = None) -> Verdict:
    """`name` is for the title, in place of the pack's own, which is cut down to what suits a URL."""
    judgement = judge(evidence)
    found, over_time = verdict(evidence, judgement), charts.over_time(evidence, judgement)
    parts = [
        markup.note(_subject(evidence)),
        markup.verdict_box(found),
        markup.together(*sections.state_of_health(evidence, judgement)),
        *sections.weakest_cells(evidence, judgement),
        markup.together(*sections.imbalance(evidence, judgement)),
        markup.together(*learned.cells_curve(evidence)),
        *([markup.together(pages.heading("Over time"), over_time)] if over_time else []),
        *use.episodes(evidence),
        *sections.alarms(evidence),
        markup.together(*use.life(evidence, judgement)),
        pages.heading("Data quality"),
        markup.facts(caveats.quality(evidence)),
        pages.heading("What this data could not tell"),
        markup.facts(caveats.unknowns(evidence, judgement)),
        *([sections.every_cell(evidence, judgement)] if len(evidence.end.cells) else []),
        markup.note(
            f"Made by bmsd {bmsd.__version__} from the pack’s own sensors. Each range, ± and band is two standard "
            "deviations of the estimate, about 95 %. Cells count from 0. This is no safety certificate."
        ),
    ]
    pages.write_page(path, f"Battery health: {name or evidence.end.name}", parts, _STYLE.read_text(encoding="utf-8"))
    return found


def _subject(evidence: Evidence) -> str:
    end, cell = evidence.end, evidence.end.spec.cell
    facts = [
        f"{counted(end.spec.series_count, 'cell')} in series, rated {rounded(cell.capacity_ah, 4)} Ah",
        f"{duration(evidence.span_s)} of data" if evidence.span_s > 0 else "",
        f"as of {date(end.time_s)}" if is_date(end.time_s) else "undated",
    ]
    return " · ".join(filter(None, facts))
