"""The HTML report, in a real browser."""

import os
import re
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.common.action_chains import ActionChains
from selenium.webdriver.support.select import Select
from typer.testing import CliRunner

from verify.cli import app

pytestmark = pytest.mark.slow

CSS = "css selector"
MARKUP = "<img src=x onerror=\"document.title='ran'\"></script>"
OWN = f"""
import verify
from verify.evidence.record import Curve, Margin, Plot

text = {MARKUP!r}
plot = Plot(text, "$x^$", [Curve("$^$", [1, 2], [1, float("inf")])], logy=True)

@verify.claim('my."a"<b>', text, text + r" $\\text{{<img src=x>}}$", note=text, uses=[text])
def hostile(ctx):
    yield verify.Evidence("refuted", text, text, Margin(-1, text), {{text: text}}, text, plot=plot)
    raise ValueError(text)
"""


def report(folder, *arguments, status=0):
    path = folder / "report.html"
    result = CliRunner().invoke(
        app, ["verify", *arguments, "--html", str(path)], catch_exceptions=False
    )
    assert result.exit_code == status, result.output
    return path


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    ids = ["A.1", "A.2", "A.3", "A.4", "A.7/reveals", "B.6", "B.7", "B.11"]
    return report(tmp_path_factory.mktemp("page"), *ids)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    quiet = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags = ["--headless", "--no-first-run", *(f"--disable-{feature}" for feature in quiet)]
    flags.append(f"--user-data-dir={tmp_path_factory.mktemp('profile')}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    for flag in flags:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


@pytest.fixture
def visit(browser):
    def go(path, width=1280, fragment=""):
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        browser.get("about:blank")
        browser.get(path.as_uri() + fragment)
        return browser

    yield go
    assert browser.get_log("browser") == []


def shown(browser, selector):
    return [e for e in browser.find_elements(CSS, selector) if e.is_displayed()]


def test_the_page_refers_to_nothing_outside_itself(page):
    html = page.read_text(encoding="utf-8")
    targets = re.findall(r'(?:href|src)="([^"]*)"', html)
    anchors = re.findall(r' id="([^"]*)"', html)
    assert len(anchors) == len(set(anchors))
    assert {t[1:] for t in targets if not t.startswith("data:")} <= set(anchors)
    assert not re.search(r"url\(|@import|https?:", html)


@pytest.mark.parametrize("width", [1280, 340])
def test_the_summary_comes_first_and_nothing_overflows(page, visit, width):
    browser = visit(page, width)
    outcome = browser.find_element(CSS, ".outcome")
    assert "All as expected, with 3 known errata reproduced (" in outcome.text
    assert outcome.rect["y"] < 400
    browser.execute_script("document.querySelectorAll('details').forEach(d => d.open = true)")
    root = browser.find_element(CSS, "html")
    assert root.get_property("scrollWidth") <= root.get_property("clientWidth") <= width


def test_mathematics_is_typeset_and_plots_are_drawn(page, visit):
    browser = visit(page)
    above, below = browser.find_element(CSS, "[id='claim-A.2'] mfrac").find_elements("xpath", "*")
    assert above.rect["y"] + above.rect["height"] <= below.rect["y"]
    plots = browser.find_elements(CSS, "#plots img")
    assert plots
    assert all(plot.get_property("naturalWidth") > 0 for plot in plots)


def test_a_link_opens_a_step_with_its_margin_and_command(page, visit):
    step = visit(page, fragment="#claim-A.4/constant").find_element("id", "claim-A.4/constant")
    assert "Margin 0.5 at" in step.text
    assert "prefixsim verify A.4/constant --seed 0" in step.text


def test_an_erratum_shows_its_counterexample_repair_and_reach(page, visit):
    erratum = next(e for e in shown(visit(page), "#errata details") if "A.7/reveals" in e.text)
    erratum.find_element(CSS, "summary").click()
    for part in ("repair proved", "m = 1234", "A.7/reveals/corrected", "6.17"):
        assert part in erratum.text


def test_filters_narrow_the_claims_and_a_link_lifts_them(page, visit):
    browser = visit(page)
    Select(browser.find_element("name", "verdict")).select_by_visible_text("refuted")
    assert [a.get_attribute("id") for a in shown(browser, "article")] == [
        "claim-A.4",  # For its step A.4/range.
        "claim-A.7/reveals",
        "claim-B.11",
    ]
    browser.find_element("name", "words").send_keys("floor")
    assert len(shown(browser, "article")) == 1
    browser.execute_script("scrollTo(0, 0)")
    browser.find_element(CSS, ".overview a[href='#claim-A.1']").click()
    assert "A bounded ratio bounds" in browser.find_element("id", "claim-A.1").text


def test_the_graph_lights_what_a_statement_relies_on_and_what_relies_on_it(page, visit):
    browser = visit(page, fragment="#graph")
    ActionChains(browser).move_to_element(browser.find_element(CSS, "[data-id='A.2']")).perform()
    lit = {node.get_attribute("data-id") for node in browser.find_elements(CSS, "a.lit")}
    assert lit == {"B.6", "A.2", "A.3", "A.4"}


def test_a_users_text_stays_text_and_a_failure_is_plain(tmp_path, visit):
    (tmp_path / "mine.py").write_text(OWN)
    browser = visit(report(tmp_path, str(tmp_path / "mine.py"), status=1))
    assert browser.title == "Verification report"
    assert len(browser.find_elements(CSS, "img")) == 1
    assert "1 unexpected result" in browser.find_element(CSS, ".outcome.refuted").text
    assert f"ValueError: {MARKUP}" in browser.find_element(CSS, "article").text
