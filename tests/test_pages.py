import re

import numpy as np
import plotly.graph_objects as go

from bmsd import pages

HOSTILE = '</script><img src=x onerror="alert(1)">'


def test_users_text_stays_text_everywhere(tmp_path):
    plot = go.Figure(go.Scatter(x=[0, 1], y=[1, 2], name=pages.plot_text(HOSTILE)))
    parts = [pages.heading(HOSTILE), pages.paragraph(HOSTILE), pages.table([HOSTILE], [[HOSTILE]]), pages.figure(plot)]
    pages.write_page(tmp_path / "page.html", HOSTILE + "\udcff", parts)
    page = (tmp_path / "page.html").read_text()
    assert "<img src=x" not in page
    assert page.count("&lt;/script&gt;&lt;img") == 6
    assert "\\u003cimg" not in page.partition("<body>")[2]


def test_a_page_holds_plotly_itself_and_links_to_nothing(tmp_path):
    pages.write_page(tmp_path / "page.html", "A", [pages.figure(go.Figure())])
    page = (tmp_path / "page.html").read_text()
    assert len(page) > 1_000_000
    assert not re.search(r"(src|href)=", page.partition("<body>")[2])


def test_thinning_keeps_a_lone_spike():
    y = np.zeros(100_001)
    y[[77_777, 500, 100_000]] = 5, np.nan, -2
    line = pages.thinned(np.arange(len(y), dtype=float), y)
    assert len(line["x"]) <= pages.MAX_POINTS
    assert line["x"][np.argmax(line["y"])] == 77_777
    assert line["x"][np.argmin(line["y"])] == 100_000
