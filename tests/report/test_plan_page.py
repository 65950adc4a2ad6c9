"""The plan's page in Chromium. Every test also asserts a silent console and no outside request."""

import json
import re

import pytest
from playwright.sync_api import expect
from samples import edited, plan_data, problem_data
from support.browser import watched_page
from support.deployment import deployment_data, deployment_plan_data

import greensfc
from greensfc import Plan, Problem

pytestmark = pytest.mark.slow


@pytest.fixture
def show(browser, tmp_path):
    with watched_page(browser) as page:

        def opened(problem=None, plan=None, previous=None):
            greensfc.write_report(
                Problem.model_validate(problem or problem_data()),
                Plan.model_validate(plan or plan_data()),
                tmp_path / "report.html",
                previous=previous and Plan.model_validate(previous),
            )
            page.goto((tmp_path / "report.html").as_uri())
            page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
            return page

        yield opened


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", text)]


def places(page):
    sites = page.locator("#sites > g").all()
    spots = [numbers(site.get_attribute("transform"))[:2] for site in sites]
    return dict(zip(("Oslo", "Bern", "Roma"), spots, strict=True))


def drawn_hops(page):
    """The nodes at which each drawn hop begins and ends, judged by position."""
    spots = places(page)
    curves = [numbers(hop.get_attribute("d")) for hop in page.locator("#route .hop").all()]
    return [
        [name for end in (curve[:2], curve[4:6]) for name in spots if spots[name] == pytest.approx(end, abs=0.1)]
        for curve in curves
    ]


def test_it_opens_on_the_answer(show):
    page = show(plan=edited(plan_data(), {"summary.power_bound_w": 132}))
    assert page.locator("#answer .value").all_inner_texts() == ["165 W", "32.7%", "20.0%", "2 of 2"]  # 165 of 245 W
    expect(page.locator("#answer")).to_be_in_viewport(ratio=1)
    assert [mark.get_attribute("href") for mark in page.locator("#sites use").all()] == ["#bare", "#active", "#off"]
    assert set(page.locator("#arcs title").all_text_contents()) == {
        "Oslo → Bern: 50 of 100 Mbit/s",
        "Bern → Oslo: 10 of 100 Mbit/s",
        "Bern → Roma: 50 of 100 Mbit/s",
        "Roma → Bern: 10 of 100 Mbit/s",
    }


def test_the_mouse_picks_a_flow_and_sees_its_route(show):
    page = show()
    assert drawn_hops(page) == []
    page.get_by_role("button", name="web").click()
    assert drawn_hops(page) == [["Oslo", "Bern"], ["Bern", "Roma"]]
    assert page.locator("#stops text").all_text_contents() == ["Oslo: start", "Bern: 1 fw, 2 ids", "Roma: end"]
    expect(page.locator("#detail")).to_contain_text("6 ms of 6 ms allowed")


def test_the_keyboard_alone_picks_flows_and_zooms(show):
    page = show()
    for _ in range(20):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.textContent") == "web":
            break
    page.keyboard.press("Enter")
    assert drawn_hops(page) == [["Oslo", "Bern"], ["Bern", "Roma"]]
    page.keyboard.press("ArrowDown")
    assert drawn_hops(page) == [["Oslo", "Bern"], ["Bern", "Oslo"]]
    page.keyboard.press("Escape")
    assert drawn_hops(page) == []

    before, site = places(page), page.locator("#sites > g").first
    old = site.get_attribute("transform")
    page.locator("#map").press("+")
    expect(site).not_to_have_attribute("transform", old)
    after = places(page)
    assert after["Oslo"][0] - after["Roma"][0] == pytest.approx(1.5 * (before["Oslo"][0] - before["Roma"][0]))


def test_a_link_or_a_node_narrows_the_table(show):
    page = show()
    page.get_by_role("button", name="Bern → Oslo").click()
    assert page.locator("#rows button").all_inner_texts() == ["loop"]
    page.locator("#sites use[href='#off']").click()
    assert page.locator("#rows button").all_inner_texts() == ["web"]
    page.locator("#scope").click()
    assert page.locator("#rows button").all_inner_texts() == ["web", "loop"]


def without_loop(reason):
    plan = plan_data()
    plan.update(routes=plan["routes"][:1], rejected=[{"flow": "loop", "reason": reason}])
    plan["summary"] = {"admitted": 1, "rejected": 1, "power_w": 160, "hops": 2}
    return plan


def test_rejections_changes_and_progress_are_shown(show):
    plan = without_loop("fw has no room")
    plan["progress"] = [
        {"elapsed_s": 1, "admitted": 1, "power_w": 240},
        {"elapsed_s": 2, "admitted": 1, "power_w": 160, "bound_w": 100},
    ]
    page = show(plan=plan, previous=plan_data())
    expect(page.locator("#rejections")).to_contain_text("fw has no room")
    expect(page.locator("#changes")).to_contain_text("165 W before, 160 W now")
    expect(page.locator("#changes tr", has_text="Flows dropped")).to_contain_text("loop")
    expect(page.get_by_role("img", name="Best plan ends at 160. Proven lower bound ends at 100")).to_be_visible()
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    page.select_option("#show", "changed")
    page.locator("#rows button").click()
    expect(page.locator("#detail")).to_contain_text("Oslo → Bern → Oslo")


def test_names_with_markup_stay_text(show):
    markup = "</script></title><i class='x'>&amp;{{7*7}}<!--"

    def renamed(data):
        return json.loads(re.sub(r'"(line|other|Bern|b1|fw|web|loop|why)"', rf'"\1{markup}"', json.dumps(data)))

    page = show(renamed(problem_data()), renamed(without_loop("why")), renamed(plan_data()))
    page.locator("#rows button").first.click()
    assert page.locator("i").count() == 0
    assert page.title().startswith("Service chain plan for line" + markup)
    assert page.locator("#detail li").first.inner_text() == f"fw{markup} on b1{markup} at Bern{markup}"
    for part in ("h1", "#stops", "#rejections", "#changes", "#fullest"):
        expect(page.locator(part)).to_contain_text(markup)


def test_20000_flows_are_searched_while_one_page_is_drawn(show):
    problem, plan = problem_data(), plan_data()
    names = [f"f{number}" for number in range(19_998)]
    problem["flows"] += [{"id": name, "source": "Roma", "target": "Bern", "rate_mbps": 0.001} for name in names]
    plan["routes"] += [{"flow": name, "path": ["Roma", "Bern"], "stops": []} for name in names]
    plan["summary"].update(admitted=20_000, hops=20_002)
    page = show(problem, plan)
    assert page.locator("*").count() < 500
    page.get_by_role("button", name="Next").click()
    expect(page.locator("#matches")).to_have_text("11 to 20 of 20,000")
    page.fill("#search", "F19997 roma")
    page.keyboard.press("Enter")
    expect(page.locator("#detail h3")).to_have_text("f19997")
    assert drawn_hops(page) == [["Roma", "Bern"]]


def test_a_single_bare_node_has_a_page(show):
    problem = {"nodes": [{"id": "A"}], "links": [], "functions": [], "servers": [], "flows": []}
    totals = dict.fromkeys(("admitted", "rejected", "power_w", "hops"), 0)
    page = show(problem, {**plan_data(), "servers": [], "routes": [], "summary": totals})
    expect(page.locator("#matches")).to_have_text("No flow matches")


def test_a_deployment_shows_what_it_minimizes_and_runs(show):
    page = show(deployment_data(), deployment_plan_data())
    assert page.locator("#answer .value").all_inner_texts() == ["136", "432 W", "0.074", "34.1%", "20.0%", "2 of 2"]
    expect(page.locator("#answer")).to_contain_text("bound 108 g CO2 an hour")
    expect(
        page.get_by_role("img", name="Carbon. Best plan ends at 136. Proven lower bound ends at 108")
    ).to_be_visible()
    bern = numbers(page.locator("#power tr", has_text="Bern").inner_text())
    assert bern == [0.0615, 123, 308, 180, 0, 10, 15, 103, 1, 2, 1.5, 0.2, 400]
    expect(page.locator("#by-server tr", has_text="b1")).to_have_text("b1active 3 80% 6/16 24/64")
    expect(page.locator("#rules")).to_contain_text("r1 (pinned: ids), r2 (kept on)")
    expect(page.locator("#sites title", has_text="b1 at")).to_contain_text("Instances: fw x3 80%, log")
    expect(page.locator("#arcs title", has_text="Roma → Bern")).to_contain_text("replies: 50 Mbit/s Draws 5 W")
    page.get_by_role("button", name="Bern → Oslo").click()
    page.locator("#rows button").click()  # Only the replies of web cross it.
    expect(page.locator("#detail")).to_contain_text("Replies 50 Mbit/s")
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_names_in_a_deployment_stay_text(show):
    markup = "</script><i>{{7*7}}<!--"

    def renamed(data):
        return json.loads(re.sub(r'"(Bern|b1|r1|fw|ids|web)"', rf'"\1{markup}"', json.dumps(data)))

    before = edited(deployment_plan_data(), {"servers.0.instances": {"fw": 4}})
    page = show(renamed(deployment_data()), renamed(deployment_plan_data()), renamed(before))
    page.locator("#rows button").first.click()
    assert page.locator("i").count() == 0
    for part in ("#power", "#by-function", "#by-server", "#rules", "#changes", "#detail"):
        expect(page.locator(part)).to_contain_text(markup)
