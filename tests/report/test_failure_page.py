"""Failures on the page, in Chromium. Every test also asserts a silent console and no outside request."""

import json
import re

import pytest
from playwright.sync_api import expect
from samples import edited
from support.browser import watched_page
from support.protected import TOO_SLOW, protected_plan_data, square_data, unprotected_plan_data

import greensfc
from greensfc import Plan, Problem

pytestmark = pytest.mark.slow


@pytest.fixture
def show(browser, tmp_path):
    with watched_page(browser) as page:

        def opened(text):
            (tmp_path / "page.html").write_text(text, encoding="utf-8")
            page.goto((tmp_path / "page.html").as_uri())
            page.locator("#sites > g[transform]").first.wait_for(state="attached")
            return page

        yield opened


def report(problem=None, plan=None):
    return greensfc.render_report(Problem(**problem or square_data()), Plan(**plan or protected_plan_data()))


def moved(page):
    return set(page.locator("#route .hop title").all_text_contents())


def middle(locator):
    box = locator.bounding_box()
    return [box["x"] + box["width"] / 2, box["y"] + box["height"] / 2]


def test_the_mouse_picks_a_failure_and_sees_its_repair(show):
    page = show(report(plan=edited(protected_plan_data(), {"summary.unprotected_power_w": 140})))
    expect(page.locator("#answer")).to_contain_text("1 of 3 servers active, 1 standby, 1 off")
    expect(page.locator("#answer .card", has_text="Protection")).to_contain_text("+55 W")
    expect(page.locator("#standbys tbody tr")).to_have_text("d1D504 failuresfw x1 spare")
    expect(page.locator("#losses")).to_contain_text(TOO_SLOW)
    page.get_by_role("button", name="Failures").click()
    page.get_by_role("button", name="server b1").click()
    assert moved(page) == {f"{arc}: 40 Mbit/s of moved flows; 40.0% full" for arc in ("A → D", "D → C")}
    assert middle(page.locator("#crosses use")) == pytest.approx(
        middle(page.locator("use[href='#active']").first), abs=1
    )
    assert page.locator("#stops text").all_text_contents() == ["B: b1 fails", "D: d1 takes over", "A: 1 lost"]
    expect(page.locator("#failure-detail")).to_contain_text(f"voice: {TOO_SLOW}")
    expect(page.locator("#failure-legend")).to_be_visible()

    page.get_by_role("button", name="2 flows").click()
    assert page.locator("#rows button").all_inner_texts() == ["web", "voice"]
    assert (moved(page), page.locator("#crosses use").count()) == (set(), 0)
    page.get_by_role("button", name="Failures").click()
    assert len(moved(page)) == 2
    page.locator("#failure-detail").get_by_role("button", name="voice").click()
    expect(page.locator("#detail h3")).to_have_text("voice")
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_the_keyboard_alone_picks_failures(show):
    page = show(report())

    def tab_to(name):
        for _ in range(30):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.id") == name:
                return
        pytest.fail(f"Tab does not reach {name}")

    tab_to("failures-tab")
    page.keyboard.press("Enter")
    tab_to("failure-search")
    page.keyboard.press("ArrowDown")
    expect(page.locator("#failure-detail")).to_contain_text("Cut off 1 flow, 5 Mbit/s")
    page.keyboard.press("ArrowDown")
    expect(page.locator("#failure-detail h3")).to_have_text("Without link B-C")
    assert "B → A: 5 Mbit/s of moved flows; 5.0% full" in moved(page)
    page.keyboard.press("Escape")
    assert moved(page) == set()
    expect(page.locator("#load-legend")).to_be_visible()


def test_the_stress_page_opens_on_the_worst_failure_and_names_stay_text(show):
    markup = "</script><i>{{7*7}}<!--"

    def renamed(data):
        return json.loads(re.sub(r'"(square|A|b1|duct|voice)"', rf'"\1{markup}"', json.dumps(data)))

    problem, plan = Problem(**renamed(square_data())), Plan(**renamed(unprotected_plan_data()))
    page = show(greensfc.render_stress(greensfc.stress(problem, plan, "server,risk")))
    assert page.locator("#answer .value").first.inner_text() == "2 of 4"
    expect(page.locator("#failure-detail")).to_contain_text("Lost 2 flows, 50 Mbit/s")
    expect(page.locator("main")).to_contain_text("not proven the best")
    page.fill("#failure-search", "duct")
    page.keyboard.press("Enter")
    assert page.locator("#crosses use").count() == 2
    assert page.locator("i").count() == 0
    for part in ("h1", "#answer", "#failure-rows", "#failure-detail", "#losses"):
        expect(page.locator(part)).to_contain_text(markup)


def test_a_page_does_not_grow_with_its_repairs():
    problem, plan = square_data(), protected_plan_data()
    names = [f"f{number}" for number in range(2000)]
    problem["flows"] += [{"id": name, "source": "A", "target": "C", "rate_mbps": 0.001} for name in names]
    plan["routes"] += [{"flow": name, "path": ["A", "B", "C"], "stops": []} for name in names]
    plan["summary"].update(admitted=2003, hops=4005)
    for entry in plan["contingencies"][1:]:
        entry["routes"] = entry["routes"] + [{"flow": name, "path": ["A", "D", "C"], "stops": []} for name in names]
    data = json.loads(re.search(r'id="data">(.*?)</script>', report(problem, plan))[1])
    assert len(json.dumps(data["failures"])) < 3000
