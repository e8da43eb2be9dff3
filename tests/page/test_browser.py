"""The page and the file to send, in Chromium."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import logs
import pytest
from networks import build, bypass, one, service_mesh, shop, tandem, tight_ring
from pages import served
from playwright.sync_api import expect, sync_playwright

import qgraph as qg
from qgraph.cli import main

CHECKOUT = Path(__file__).parents[2] / "gallery/models/checkout.toml"
ODD_NAME = '</script><img src=x onerror="alert(1)"> & $title'
# In milliseconds. It only guards against a hang: some waits are for seconds of simulation, which a
# loaded machine can make ten times as long.
PATIENCE = 300_000
expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if program is None:
        stop = pytest.fail if os.environ.get("QGRAPH_NEEDS_BROWSER") else pytest.skip
        stop("There is no chromium on the path, so the page cannot be tested in a browser.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def tab(browser):
    tab, faults = browser.new_page(viewport={"width": 1280, "height": 720}), []
    tab.set_default_timeout(PATIENCE)
    tab.on("pageerror", faults.append)
    tab.on("dialog", faults.append)
    tab.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
    local = re.compile(r"http://127\.0\.0\.1:|file:|data:|blob:")
    tab.on("request", lambda request: local.match(request.url) or faults.append(request.url))
    yield tab
    tab.close()
    assert not faults


@pytest.fixture
def show(tab, request):
    def show(G):
        request.addfinalizer((page := served(G)).close)
        tab.goto(page.url)
        expect(tab.locator("#results")).to_have_attribute("aria-busy", "false")
        return page

    return show


def station(tab, name):
    return tab.locator("#diagram").get_by_role("button", name=str(name), exact=True)


def row(tab, panel, heading):
    return (
        tab.locator(f"#{panel} tr").filter(has=tab.get_by_text(heading, exact=True)).locator("td")
    )


def test_two_clicks_make_a_route_with_its_percentiles(tab, show):
    show(CHECKOUT)
    station(tab, "gateway").click()
    station(tab, "payment").click()
    route = ["gateway", "cart", "orders", "database", "payment"]
    p99 = qg.solve(qg.read(CHECKOUT)).travel_time(route).ppf(0.99)
    expect(row(tab, "trip", "p99")).to_have_text([f"{p99:.2f} s"])
    expect(tab.locator("#trip-verdict")).to_have_text("✓ exact")
    expect(station(tab, "orders")).to_contain_text("stop 3")
    expect(tab.locator("#trip polyline")).to_have_count(1)
    assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_an_overtaking_path_is_drawn(tab, show):
    show(bypass())
    for name in (1, 2, 3):
        station(tab, name).click()
    expect(tab.locator("#trip-note")).to_contain_text("overtaking by 1 → 3")
    expect(tab.locator(".edge.bypass")).to_have_count(1)


def test_sliders_change_numbers_and_colours_and_the_file_stays(tab, show, tmp_path):
    qg.write(shop(), path := tmp_path / "shop.toml")
    saved = path.read_bytes()
    show(path)
    card = station(tab, "app").locator("path").first
    colour = card.get_attribute("fill")
    tab.fill("#load", "1.25")
    expect(row(tab, "measures", "utilization")).to_have_text(["64.0%", "80.0%"])
    assert card.get_attribute("fill") != colour
    tab.fill("#servers", "2")
    tab.fill("#service", "0.5")
    expect(station(tab, "app")).to_contain_text("20% busy")
    with tab.expect_download() as download:
        tab.click("#download")
    download.value.save_as(tmp_path / "changed.toml")
    assert qg.solve(qg.read(tmp_path / "changed.toml")).utilization["app"] == pytest.approx(0.2)
    assert path.read_bytes() == saved
    tab.click("#reset")
    expect(row(tab, "measures", "utilization")).to_have_text(["64.0%"])


def test_an_overload_is_marked_and_one_button_mends_it(tab, show):
    show(shop())
    tab.fill("#load", "2")
    expect(station(tab, "app")).to_contain_text("✕ unstable")
    expect(tab.locator("#findings")).to_contain_text("Use 2 servers")
    tab.get_by_role("button", name="Size").click()
    expect(tab.locator("#changes li")).to_contain_text(["web: 1 → 2", "app: 1 → 2", "db: 2 → 3"])
    expect(tab.locator("#verdict")).to_contain_text("exact")


def test_a_deadlock_shows_on_the_diagram(tab, show):
    show(tight_ring(6))
    expect(tab.locator(".station.error")).to_have_count(3)
    expect(tab.locator(".edge.fault")).to_have_count(3)


def test_saving_refreshes_and_a_half_saved_file_keeps_the_picture(tab, show, tmp_path):
    (path := tmp_path / "a.toml").write_text(text := CHECKOUT.read_text("utf-8"))
    show(path)
    station(tab, "cart").click()
    for half in (text[: text.index("cache = ")], ""):
        path.write_text(half)
        expect(tab.locator("#alert")).to_contain_text("last good version")
        expect(station(tab, "payment")).to_be_visible()
    path.write_text(text.replace("120", "60"))
    expect(row(tab, "totals", "throughput")).to_have_text(["60/s"])
    expect(tab.locator("#alert")).to_be_hidden()
    expect(station(tab, "cart")).to_contain_text("stop 1")


def test_a_simulated_answer_has_progress_and_intervals(tab, show, monkeypatch):
    monkeypatch.setattr("qgraph.solution.solution.USUAL_PRECISION", 0.02)
    monkeypatch.setattr("qgraph.solution.headroom._EVENTS", 100_000)
    show(service_mesh())
    tab.fill("#load", "1.2")
    expect(tab.locator("#verdict")).to_contain_text("narrowing")
    tab.fill("#load", "0.5")
    expect(row(tab, "totals", "throughput").last).to_have_text(re.compile(r"^1\.\d+ ±"))
    expect(tab.locator("#verdict")).to_have_text("± simulated")


def test_a_model_with_a_schedule_shows_its_day(tab, show):
    rush = qg.Schedule({"00:00": "2/h", "08:00": "9/h", "17:00": "2/h"}, period="24 h")
    show(one(arrival_rate=rush, service_time="10 min", servers=2))
    expect(tab.locator("#day svg")).to_have_count(4)
    expect(tab.locator("#day")).to_contain_text("12:00")
    expect(tab.locator(".station")).to_contain_text("peak 75%")
    tab.get_by_label("Time of day").fill("4")
    expect(tab.locator(".station")).to_contain_text("17% busy")


def test_the_keyboard_finds_a_station_among_hundreds(tab, show):
    show(tandem([2] * 300))
    tab.get_by_label("Find a station").fill("217")
    tab.keyboard.press("Enter")
    expect(tab.locator("#hover")).to_contain_text("50.0%")
    assert station(tab, 217).bounding_box()["width"] > 80
    for key in ("Enter", "Tab", "Enter"):
        tab.keyboard.press(key)
    expect(tab.locator("#stops")).to_have_text("217 → 218")
    left = station(tab, 218).bounding_box()["x"]
    tab.keyboard.press("ArrowRight")
    assert station(tab, 218).bounding_box()["x"] < left


def test_dragging_pans_and_the_wheel_zooms_without_picking(tab, show):
    show(shop())
    station(tab, "app").hover()
    box = station(tab, "app").bounding_box()
    tab.mouse.down()
    tab.mouse.move(box["x"] + 200, box["y"], steps=3)
    tab.mouse.up()
    assert station(tab, "app").bounding_box()["x"] > box["x"] + 50
    tab.mouse.wheel(0, -200)
    tab.wait_for_function("w => s1.getBoundingClientRect().width > 1.3 * w", arg=box["width"])
    expect(tab.locator("#stops")).to_be_empty()


def test_a_name_stays_text_on_the_page_and_in_the_file(tab, show, tmp_path):
    G = build({ODD_NAME: {"arrival_rate": 1, "service_time": 0.5}})
    show(G)
    station(tab, ODD_NAME).click()
    expect(tab.locator("#stops")).to_have_text(ODD_NAME)
    tab.fill("#load", "3")
    expect(tab.locator("#findings")).to_contain_text(ODD_NAME)
    assert not tab.locator("img").count()
    qg.draw(G, path := tmp_path / "sent.html", solution=qg.solve(G), route=[ODD_NAME])
    tab.goto(path.as_uri())
    station(tab, ODD_NAME).hover()
    expect(tab.locator("#hover")).to_contain_text(f"{ODD_NAME}servers1throughput1utilization50.0%")
    expect(tab.locator(".tables")).to_contain_text("4.605")  # The 99th percentile is ln 100.
    assert not tab.locator("img").count()


def test_the_shell_prints_the_address_and_stops_on_ctrl_c(tab):
    command = [sys.executable, "-m", "qgraph", "view", CHECKOUT, "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A job in a shell's background would hand down the signal ignored.
    old = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, **pipes) as process:
        signal.signal(signal.SIGINT, old)
        try:
            tab.goto(process.stdout.readline().strip())
            expect(station(tab, "orders")).to_contain_text("80% busy")
        finally:
            process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0
        assert "Traceback" not in process.stderr.read()
    expect(tab.locator("#alert")).to_contain_text("qgraph has stopped")


def press(tab, name):
    tab.get_by_role("button", name=name, exact=True).click()


def fill_in(tab, **values):
    for label, value in values.items():
        tab.locator("#form").get_by_label(label.replace("_", " ").capitalize(), exact=True).fill(
            value
        )


def test_a_model_is_built_broken_mended_compared_and_saved(tab, show, capsys):
    show(None)
    for k, (name, time) in enumerate({"web": "10 ms", "app": "20 ms", "db": "50 ms"}.items(), 1):
        press(tab, "Add station")
        expect(tab.get_by_label("Name", exact=True)).to_have_value(f"station {k}")
        fill_in(tab, name=name, service_time=time, **{"arrival_rate": "40/s"} if k == 1 else {})
    expect(station(tab, "db")).to_contain_text("50 ms")
    station(tab, "web").hover()
    station(tab, "web").locator(".handle").drag_to(station(tab, "app"))
    fill_in(tab, probability="0.8")
    station(tab, "app").focus()
    tab.keyboard.press("Enter")
    tab.get_by_label("Connect to").select_option("db")
    press(tab, "Connect")
    expect(tab.locator("#place")).to_have_value('["edge","app","db"]')
    expect(station(tab, "db")).to_contain_text("✕ unstable")
    places = [station(tab, name).locator(".halo").bounding_box()["x"] for name in ("web", "app")]
    fill_in(tab, probability="0.5")
    expect(station(tab, "db")).to_contain_text("80% busy")
    assert [
        station(tab, name).locator(".halo").bounding_box()["x"] for name in ("web", "app")
    ] == pytest.approx(places, abs=3)
    press(tab, "Undo")
    press(tab, "Use 2 servers")
    tab.get_by_label("Editing").select_option(label="app → db")
    fill_in(tab, probability="0.5")
    expect(station(tab, "db")).to_contain_text("40% busy")
    tab.reload()
    tab.get_by_label("Name of the scenario").fill("one app")
    press(tab, "Keep as a scenario")
    tab.get_by_label("Editing").select_option(label="app")
    fill_in(tab, servers="2")
    press(tab, "Compare")
    expect(tab.get_by_role("dialog")).to_contain_text("'now' is faster on average")
    press(tab, "Close")
    press(tab, "Save")
    tab.get_by_label("File name").fill("shop.toml")
    tab.keyboard.press("Enter")
    expect(tab.locator("#title")).to_have_text("shop.toml")
    # Three M/M/c queues: 1/60 + 0.8 × 0.02 / (1 − 0.32²) + 0.4 × 0.05 / (1 − 0.4²) seconds.
    expect(row(tab, "totals", "response")).to_have_text(["58.3 ms"])
    assert main(["solve", "shop.toml"]) == 0
    assert "response time 58.3 ms" in capsys.readouterr().out


def test_a_dropped_log_becomes_a_model_with_its_report(tab, show):
    show(None)
    logs.write_csv("log.csv", ["case", "activity", "arrival", "start", "end"], logs.clinic())
    tab.set_input_files("#files", "log.csv")
    expect(tab.get_by_role("dialog")).to_contain_text("data that it never saw")
    press(tab, "Close")
    expect(station(tab, "doctor")).to_contain_text("busy")
    station(tab, "doctor").focus()
    tab.keyboard.press("Delete")
    expect(station(tab, "doctor")).to_have_count(0)
    tab.keyboard.press("Control+z")
    expect(station(tab, "doctor")).to_have_count(1)


def test_a_behaviour_is_added_from_the_vocabulary(tab, show, monkeypatch):
    monkeypatch.setattr("qgraph.solution.headroom._EVENTS", 100_000)
    show(None)
    press(tab, "checkout")
    tab.get_by_label("Editing").select_option(label="gateway")
    tab.get_by_label("Add an attribute").select_option(label="Limit")
    fill_in(tab, rate="60/s", burst="100")
    expect(row(tab, "totals", "lost")).to_contain_text(["50."])
    tab.get_by_label("Editing").select_option(label="The whole model")
    fill_in(tab, utilization="0.1")
    expect(tab.locator("#targets")).to_contain_text("missed")
