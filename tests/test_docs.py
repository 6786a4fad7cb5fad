"""Every code sample and every example runs."""

import re
import runpy
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
SAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
OUTPUTS = {
    "compare_with_sktime": "PELT",
    "fleet": "host-20: level down",
    "grid_search": "'arl': 10000",
    "kliep_threshold_search": "threshold",
    "monitor_rtt": "level up since",
    "nightly_benchmarks": r"parse: \+\d+% since 2025-03-12",
    "quickstart": r"0 2026-03-10 13:00.* down.*\n1 2026-03-12 01:00.* up.*\nSaved",
    "sklearn_pipeline": r"rows \[25[01]\d\]",
}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if SAMPLE.search(page.read_text())],
    ids=lambda p: p.name,
)
def test_the_samples_of_a_page_run_and_its_pictures_exist(page):
    text, namespace = page.read_text(), {"__name__": "sample"}
    for sample in SAMPLE.findall(text):
        exec(compile(sample, page.name, "exec"), namespace)
    for picture in re.findall(r"!\[[^\]]*\]\((.*?)\)", text):
        assert (page.parent / picture).is_file()


@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("examples/*.py")), ids=lambda p: p.stem
)
def test_an_example_finds_what_it_is_about(script, capsys, monkeypatch, request):
    if script.stem == "monitor_rtt":
        request.getfixturevalue("data_folder")
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(OUTPUTS[script.stem], capsys.readouterr().out)


def test_the_prometheus_monitor_closes_an_incident_from_before_its_restart(capsys):
    runpy.run_path(str(ROOT / "examples/prometheus/demo.py"), run_name="__main__")
    first, second, third = capsys.readouterr().out.split("-- a new process\n")[1:]
    assert not first
    assert re.fullmatch(r"OPEN +level down since 2026-03-10 13:00: .*\n", second)
    assert re.fullmatch(
        r"CLOSED +level down since 2026-03-10 13:00, at 15:00\n"
        r"OPEN +missing since 2026-03-11 04:00: .*\n"
        r"CLOSED +missing since 2026-03-11 04:00, at 06:00\n",
        third,
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_the_links_of_a_page_lead_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r"\]\(([\w./]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", h).lower() for h in headings]
            assert anchor in [slug.replace(" ", "-") for slug in slugs], anchor
