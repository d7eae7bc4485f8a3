import base64
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import pytest

import jaxrepair as jrp
from jaxrepair.report.html import page

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom
--disable-background-networking --disable-component-update --enable-logging=stderr"""
TAGS = """html head meta title link style body header main section footer h1 h2 p div table caption
thead tbody tr th td ul li figure figcaption img"""


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        assert not any(name.startswith("on") for name, _ in attributes)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.text += text


@pytest.fixture(scope="module")
def report(fleet_analysis, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "new folder" / "report.html"
    before = dict(matplotlib.rcParams.copy())
    fleet_analysis.save_report(path)
    assert dict(matplotlib.rcParams.copy()) == before
    return path


def test_it_is_self_contained_and_complete(report, fleet_analysis):
    parsed = Parsed(report.read_text("utf-8"))
    assert parsed.tags <= set(TAGS.split())
    assert all(address.startswith("data:") for address in parsed.addresses)
    assert len(parsed.addresses) > 10
    assert "could not be drawn" not in parsed.text
    assert fleet_analysis.data.notes[0] in parsed.text
    assert fleet_analysis.conclusions["Plan"] in parsed.text


def test_names_stay_text_in_the_page_and_its_plots(report, hostile_names):
    parsed = Parsed(report.read_text("utf-8"))
    for name in (*hostile_names[:3], hostile_names[4], r"_pump\x1b[31m\u202e"):
        assert name in parsed.text
    pictures = [base64.b64decode(x.partition(",")[2]) for x in parsed.addresses if "svg" in x[:20]]
    trees = [ElementTree.fromstring(picture) for picture in pictures]
    assert not any(node.tag.endswith("script") for tree in trees for node in tree.iter())
    labels = {text.strip() for tree in trees for text in tree.itertext()}
    assert {hostile_names[2], hostile_names[4], "Age (<i>$h_$</i>)"} <= labels


def test_the_plan_has_its_plots_beside_it_and_no_plot_stands_twice(report):
    conclusions, _, rest = report.read_text("utf-8").partition("</section>")
    captions = [re.findall(r"<figcaption>(.*)<", text) for text in (conclusions, rest)]
    assert [text.split()[:3] for text in captions[0]] == [
        ["The", "expected", "cost"],
        ["When", "the", "next"],
    ]
    assert not set(captions[0]) & set(captions[1])


def test_a_plot_that_fails_leaves_its_reason(transformers, monkeypatch):
    def refuse(*arguments, **options):
        raise jrp.DataError("Too <few> points.")

    for name in jrp.plots.__all__:
        monkeypatch.setattr(jrp.plots, name, refuse)
    assert (
        "A plot could not be drawn. Too <few> points."
        in Parsed(page.report_html(transformers)).text
    )


def test_a_failure_leaves_the_old_report(transformers, tmp_path, monkeypatch):
    path = tmp_path / "report.html"
    path.write_text("old")
    monkeypatch.setattr(page, "report_html", lambda analysis: "new \ud800")
    with pytest.raises(UnicodeEncodeError):
        transformers.save_report(path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
    with pytest.raises(jrp.DataError, match="Cannot make the folder"):
        transformers.save_report(path / "report.html")


def browse(path, folder):
    """The page once loaded, what it wrote to the console, and the addresses that it asked for."""
    flags = FLAGS.split()
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    log = folder / "network.json"
    flags += [f"--user-data-dir={folder / 'profile'}", f"--log-net-log={log}"]
    flags.append("--host-resolver-rules=MAP * ~NOTFOUND")  # Nothing may leave the machine.
    done = subprocess.run(
        [CHROMIUM, *flags, path.as_uri()], capture_output=True, encoding="utf-8", timeout=180
    )
    assert done.returncode == 0, done.stderr
    # The browser has errands of its own, which no page began.
    requests = [
        json.loads(address)
        for line in log.read_text().splitlines()
        if '"initiator":"' in line and '"initiator":"not an origin"' not in line
        for address in re.findall(r'"url":("[^"]*")', line)
    ]
    return done.stdout, [x for x in done.stderr.splitlines() if "CONSOLE" in x], requests


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium on PATH")
def test_chromium_opens_it_with_no_errors_and_no_requests(report, hostile_names, tmp_path):
    dom, console, requests = browse(report, tmp_path)
    assert (console, requests) == ([], [])
    parsed = Parsed(dom)
    assert parsed.tags <= set(TAGS.split())
    assert f"Reliability report: {hostile_names[0]}" in parsed.text


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium on PATH")
def test_the_page_would_refuse_a_script_or_a_file(report, tmp_path):
    """This also shows that the test above can see an error."""
    spoilt = tmp_path / "spoilt.html"
    extra = "<script>document.title = 'ran'</script><img src='local.png'></main>"
    spoilt.write_text(report.read_text("utf-8").replace("</main>", extra), "utf-8")
    dom, console, _ = browse(spoilt, tmp_path)
    assert "<title>ran" not in dom
    assert sum("Content Security Policy" in line for line in console) == 2
