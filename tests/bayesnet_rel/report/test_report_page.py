import html
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import matplotlib
import pytest
from awkward_names import BUSES, COMPONENTS, NAME, awkward_system
from eventful import eventful_system

import bayesnet_rel as br
from bayesnet_rel.plots.drawing.words import estimate
from bayesnet_rel.report.checking import check
from cases.grid.system import with_warnings

pytestmark = pytest.mark.filterwarnings("ignore::bayesnet_rel.ReliabilityWarning")


@pytest.fixture(scope="module")
def study():
    return br.assess(awkward_system(), samples=40_000, seed=7)


@pytest.fixture(scope="module")
def report(study, tmp_path_factory):
    with matplotlib.rc_context({"text.usetex": True}):  # the user's own settings must not reach the page
        return br.write_report(study, br.learn(study), tmp_path_factory.mktemp("report") / "report.html")


@pytest.fixture(scope="module")
def page(report):
    api = pytest.importorskip("playwright.sync_api")
    with api.sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        except api.Error:
            pytest.skip("there is no Chromium")
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        page.events = []
        page.on("request", lambda request: page.events.append(request.url))
        page.on("pageerror", lambda error: page.events.append(error))
        page.on("console", lambda message: page.events.append(message.text))
        page.goto(report.as_uri())
        yield page


def elements(text):
    found, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append((tag, dict(attributes)))
    parser.feed(text)
    return found


def test_the_page_has_its_parts_in_order(study, report):
    text = report.read_text(encoding="utf-8")
    sections = [attributes["id"] for tag, attributes in elements(text) if tag == "section"]
    assert sections == ["findings", "size", "where", "why", "help", "trust"]
    assert all(estimate(value) in text for value in study.indices.values())
    for fact in (
        "<b>dc</b>",
        "<b>nearest</b>",
        "<dd>7</dd>",
        "40,000 fresh samples",
        "(seed 8)",
        br.__version__,
    ):
        assert fact in text


def test_the_page_is_self_contained_and_names_stay_text(report):
    text = report.read_text(encoding="utf-8")
    found = elements(text)
    ids = [attributes["id"] for _, attributes in found if "id" in attributes]
    links = [value for _, each in found for name, value in each.items() if name.endswith(("href", "src"))]
    assert len(ids) == len(set(ids))
    assert {link.removeprefix("#") for link in links} | set(re.findall(r"url\(#?(.*?)\)", text)) <= set(ids)
    assert [tag for tag, _ in found if tag in ("script", "img", "image", "link")] == ["script"]
    assert all(name in html.unescape(text) for name in [NAME, *COMPONENTS.values(), *BUSES.values()])


@pytest.mark.parametrize(
    ("settings", "phrase"),
    [
        ({"method": "convolution", "load": "rts"}, "this method visits no states"),
        ({"method": "crude", "load": 0.3, "samples": 20}, "did not reach the accuracy asked for"),
        ({"method": "sequential", "load": "rts", "samples": 10}, "10 periods"),
    ],
)
def test_a_report_without_a_network(rbts, tmp_path, settings, phrase):
    text = br.write_report(br.assess(rbts, **settings), None, tmp_path / "r.html").read_text(encoding="utf-8")
    assert phrase in text
    assert 'id="why"' not in text
    assert not re.search(r"\b(nan|inf|None)\b", text)


def test_the_report_repeats_the_warnings_and_names_the_further_tables(tmp_path):
    system = with_warnings(eventful_system(), ["The column <EFORd> was not used."])
    text = br.write_report(br.assess(system, samples=2000), None, tmp_path / "r.html").read_text("utf-8")
    assert "<li>The column &lt;EFORd&gt; was not used.</li>" in text
    assert re.search(r"The data gave \d warning", text)
    assert re.search("apart from .*common cause.*weather", text)


def test_a_check_against_the_studys_own_states_is_not_called_fresh(study, rbts):
    assert not check(study, br.learn(study), study).is_fresh
    searched = br.assess(rbts, "ga", samples=300)
    assert not check(searched, br.learn(searched), None).is_fresh


def test_only_an_earlier_report_is_replaced(rbts, study, tmp_path):
    exact, path = br.assess(rbts, "convolution"), tmp_path / "report.html"
    first = br.write_report(exact, None, path).read_bytes()
    assert br.write_report(exact, None, path).read_bytes() == first
    with pytest.raises(br.InputError, match="another system"):
        br.write_report(exact, br.learn(study), path)
    assert path.read_bytes() == first
    path.write_text("my notes")
    with pytest.raises(br.InputError, match="is not a report"):
        br.write_report(exact, None, path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["my notes"]


def test_matplotlib_loads_only_for_drawing():
    script = (
        "import sys, bayesnet_rel as br; br.assess, br.write_report; "
        "sys.exit('matplotlib' in sys.modules or 'jinja2' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def shown(page):
    """The panel's heading and first cause, and the labels lit on the map."""
    view = page.locator(".panel [data-view]:visible")
    labels = page.locator("#map [data-view]:not([hidden]) text").all_text_contents()
    return view.locator("h3").inner_text(), view.locator(".cause b").first.inner_text(), labels


def test_clicking_a_bus_shows_and_lights_its_causes(page):
    bus = page.get_by_role("button", name=f"Bus {BUSES[6]}")
    bus.click()
    heading, cause, (label,) = shown(page)
    assert (heading, cause) == (f"Bus {BUSES[6]}", COMPONENTS["L9"])
    assert label.startswith(COMPONENTS["L9"])
    assert page.locator("#map [data-view]:visible").count() == 1
    assert bus.get_attribute("aria-pressed") == "true"
    bus.click()
    assert shown(page)[0] == "A loss anywhere"


def test_the_keyboard_reaches_the_buses_in_order_of_risk(page):
    page.get_by_role("button").first.focus()
    for keys, heading in [(["Enter"], BUSES[2]), (["Tab", "Space"], BUSES[3]), (["Escape"], "anywhere")]:
        for key in keys:
            page.keyboard.press(key)
        assert shown(page)[0].endswith(heading)
    page.select_option("#choice", label=f"Bus {BUSES[4]}")
    assert shown(page)[0] == f"Bus {BUSES[4]}"


def test_the_page_asks_for_nothing_and_fits_screen_and_paper(page, report):
    assert page.events == [report.as_uri()]
    assert page.evaluate("document.getElementById('findings').getBoundingClientRect().bottom") < 720
    for media, width in (("screen", 1280), ("screen", 400), ("print", 680)):
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 720})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert not page.locator("#choice").is_visible()
    page.emulate_media(media="screen")
