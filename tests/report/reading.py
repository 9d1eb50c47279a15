"""A report as its reader sees it."""

import html
import re

from bmsd.bus.recorder import write_log
from bmsd.cli.report import report


class Report:
    def __init__(self, path):
        self.path = path
        self.body = re.sub(r"<script.*?</script>", "", path.read_text(encoding="utf-8"), flags=re.S).split("<body>")[1]
        self.text = _plain(self.body)
        self.headings = [_plain(text) for text in re.findall("<h2>(.*?)</h2>", self.body)]
        self.headline = self.headings[0]
        rows = re.findall(r'<li data-grade="(\w+)"><b>(.*?)</b>.*?<span>(.*?)</span>', self.body)
        self.grades = {topic: grade for grade, topic, _ in rows}
        self.findings = {topic: _plain(text) for _, topic, text in rows}
        self.facts = {label: _plain(text) for label, text in re.findall("<dt>(.*?)</dt><dd>(.*?)</dd>", self.body)}

    @property
    def health(self):
        """The lowest and highest share of the rated capacity."""
        low, high = re.search(r"(\d+) to (\d+) %", self.findings["Capacity"]).groups()
        return int(low) / 100, int(high) / 100


def _plain(markup):
    return " ".join(html.unescape(re.sub("<.*?>", " ", markup)).split())


def report_of(folder, pack="bmsd", logs=None, **options):
    report(pack, logs, folder / "report.html", **options)
    return Report(folder / "report.html")


def report_of_frames(folder, *batches, cell_count=8, log="drive.log", **options):
    write_log(folder / log, batches)
    return report_of(folder, logs=[folder / log], cell_count=cell_count, **options)
