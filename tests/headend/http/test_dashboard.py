"""The dashboard in headless Chromium, against real daemons."""

import asyncio
import contextlib
import re

import pytest

from tests.headend.http.support import (
    ANY_PORT,
    AWKWARD_NAMES,
    INSTALL_CODE,
    register_awkward_names,
)
from tests.support.outside import tool
from tests.support.virtual_time import alongside

playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright")
expect = playwright.expect
expect.set_options(timeout=60_000)

PAGES = ("Overview", "Devices", "Load control", "Messages", "Prepayment", "Traffic")
MARKUP = "<img src=x onerror=alert(1)>"


@contextlib.contextmanager
def browser_page(chromium, origins):
    """Fails if the page throws, breaks its policy, opens an alert or asks for anything else."""
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=["--no-proxy-server"])
        page, faults = browser.new_page(locale="en-GB", reduced_motion="reduce"), []
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        page.on(
            "request",
            lambda asked: asked.url.startswith(tuple(origins)) or faults.append(asked.url),
        )
        yield page
        assert faults == []


def go_to(page, title):
    page.get_by_role("link", name=title, exact=True).press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text(title)


def fill_in(page, opener, **fields):
    """With the keyboard alone."""
    page.get_by_role("button", name=opener, exact=True).press("Enter")
    for name, text in fields.items():
        page.locator(f"dialog [name={name}]").fill(text)
    page.locator("dialog footer button").last.press("Enter")


def check_overview(page, on_loop, esi):
    for name, text in {
        "Demand": "1.50 kW",
        "Used today": "2.00 kWh",
        "Price now": "£0.20 /kWh",
        "Credit": "£9.60",
    }.items():
        expect(page.get_by_role("region", name=name, exact=True)).to_contain_text(text)
    on_loop(esi.call("meter.feed", demand="-0.75"))
    expect(page.get_by_role("region", name="Demand")).to_contain_text(
        re.compile("-0.75.*Exporting")
    )
    fill_in(page, "Set a price", price="0.31", start="14:00", duration="1h")
    prices = page.get_by_role("group", name="Prices.")
    expect(page.get_by_role("region", name="Prices")).to_contain_text("£0.31/kWh at 14:00")
    expect(prices.locator(".now")).to_have_text("Now")
    prices.press("End")
    expect(prices.locator("[aria-live]")).to_have_text("14:00 \u2013 15:00: £0.31/kWh")


def check_adding(page, on_loop, device):
    go_to(page, "Devices")
    expect(page.locator("td strong")).to_have_text(list(AWKWARD_NAMES))
    fill_in(page, "Add a device", eui64=device.eui64, install_code="83FED3407A932B71", name="hall")
    expect(page.get_by_role("alert")).to_contain_text("checksum")
    page.get_by_label("Install code").fill(INSTALL_CODE)
    page.keyboard.press("Enter")
    expect(page.locator("li.waiting")).to_contain_text("Joins the network")
    on_loop(device.start())
    on_loop(asyncio.sleep(20))
    expect(page.locator("li.failed")).to_contain_text("Check its install code")
    fill_in(page, "Enter the code again", install_code=device.install_code)
    expect(page.locator("li.failed")).to_have_count(0)
    expect(page.locator("li.done").first).to_be_visible()
    on_loop(device.call("network.join"))
    on_loop(asyncio.sleep(20))
    expect(page.locator("li.done")).to_have_count(4)
    page.keyboard.press("Escape")
    expect(page.get_by_role("row", name="hall")).to_contain_text(re.compile("Authorized.*255"))


def check_orders(page, on_loop, esi):
    go_to(page, "Load control")
    fill_in(page, "New event", duration="45m")
    on_loop(asyncio.sleep(10))
    expect(page.get_by_role("row", name="hall").locator(".badge")).to_have_text("Started")
    go_to(page, "Messages")
    fill_in(page, "New message", text=MARKUP)
    expect(page.locator("blockquote")).to_have_text(MARKUP)
    go_to(page, "Traffic")
    page.get_by_role("searchbox").fill("hall displaymessage")
    page.locator("summary", has_text="DisplayMessage").first.press("Enter")
    expect(page.locator(".decoded")).to_contain_text(MARKUP)
    assert page.locator("main script, main img").count() == 0

    def lose_the_answer(route):
        route.fetch()
        route.abort()

    go_to(page, "Prepayment")
    page.route("**/prepay/adjust", lose_the_answer, times=1)
    fill_in(page, "Adjust", amount="5")
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    page.locator("dialog footer button").last.press("Enter")
    expect(page.get_by_role("status")).to_have_text("The credit is now £14.60.")
    assert on_loop(esi.call("prepay.status"))[0]["credit"] == "14.6"


def check_a_phone(page):
    page.set_viewport_size({"width": 340, "height": 640})
    for title in PAGES:
        go_to(page, title)
        expect(page.get_by_text("Loading…")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") <= 340, title


@pytest.mark.slow
async def test_the_dashboard_shows_and_runs_a_home(api, home):
    chromium, esi, loop = tool("chromium"), api.member, asyncio.get_running_loop()
    await register_awkward_names(esi)
    await esi.call("price.set", price="0.2", start="-1h", duration="3h")
    await esi.call("prepay.adjust", amount="10")
    await esi.call("meter.feed", delivered="100", at="-50m")
    await esi.call("meter.feed", delivered="102", demand="1.5")
    display = home.prepare("display", http=ANY_PORT)
    origins = [api.url]

    def on_loop(work):
        return asyncio.run_coroutine_threadsafe(work, loop).result()

    def use_it():
        with browser_page(chromium, origins) as page:
            page.goto(f"{api.url}/#token={api.tokens['full']}")
            check_overview(page, on_loop, esi)
            assert "token" not in page.url
            check_adding(page, on_loop, display)
            check_orders(page, on_loop, esi)
            check_a_phone(page)

            page.emulate_media(color_scheme="dark")
            expect(page.locator("body")).to_have_css("background-color", "rgb(14, 19, 24)")
            page.get_by_role("button", name="light and dark").click()
            expect(page.locator("body")).to_have_css("background-color", "rgb(244, 246, 248)")

            on_loop(esi.call("token.renew", scope="full"))
            expect(page.get_by_role("alert")).to_contain_text("That token is not valid")

            # A display has the same pages, and its read-only token offers no order.
            tokens = on_loop(display.call("token.show"))
            origins.append(tokens["url"])
            page.goto(tokens["url"])
            page.get_by_label("Token").fill(tokens["read"])
            page.keyboard.press("Enter")
            expect(page.get_by_role("region", name="Price now")).to_contain_text("£0.20")
            expect(page.get_by_role("region", name="Load control")).to_contain_text("Started")
            check_a_phone(page)
            go_to(page, "Prepayment")
            expect(page.get_by_role("region", name="Electricity account")).to_contain_text("£14.60")
            expect(page.get_by_role("button", name="Top up")).to_have_count(0)
            on_loop(display.stop())
            expect(page.get_by_role("alert")).to_contain_text("may be out of date")

    await alongside(use_it)


@pytest.mark.slow
async def test_the_dashboard_asks_before_it_publishes_an_implausible_price(api):
    chromium, esi = tool("chromium"), api.member

    def use_it():
        with browser_page(chromium, [api.url]) as page:
            page.goto(f"{api.url}/#token={api.tokens['full']}")
            fill_in(page, "Set a price", price="24.5")
            expect(page.locator("dialog")).to_contain_text("24.5 GBP per kWh is a lot")
            # The answer is about that price alone.
            page.locator("dialog [name=price]").fill("30")
            page.get_by_role("button", name="Publish", exact=True).press("Enter")
            expect(page.locator("dialog")).to_contain_text("30 GBP per kWh is a lot")
            assert esi.emitted("price.set") == []
            page.get_by_role("button", name="Publish all the same").press("Enter")
            expect(page.get_by_role("region", name="Price now")).to_contain_text("£30.00")

    await alongside(use_it)
    assert await esi.call("price.doubts") == []
