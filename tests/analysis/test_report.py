import sys
from html.parser import HTMLParser

import numpy as np
import pytest

from hgafw.analysis.report import Report, check_report
from hgafw.errors import InputError

NAME = r'<b x="1">$\nosuch{$ & 脳'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_users_text_stays_text_and_the_page_stands_alone(tmp_path):
    report = Report(NAME)
    report.summary({NAME: NAME})
    report.table([NAME, "z"], [(NAME, np.float32(1.23456)), ("", np.nan)], NAME)
    with report.figure(NAME, 3, 2) as figure:
        axes = figure.subplots()
        axes.bar([NAME], [100], label=NAME)
        axes.set(title=NAME, yscale="log", ylim=(1, 1000))
        axes.legend()
    report.write(tmp_path / "report.html")

    page = Page((tmp_path / "report.html").read_text("utf-8"))
    assert page.texts.count(NAME) == 8
    assert {"1.23", "–"} <= set(page.texts)
    assert "b" not in dict(page.tags)
    assert dict(page.tags)["img"]["alt"] == NAME
    assert dict(page.tags)["img"]["src"].startswith("data:image/png;base64,")
    assert "100" in [label.get_text() for label in axes.get_yticklabels()]
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


def test_without_matplotlib_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match=r"hgafw\[host\]"):
        check_report()
