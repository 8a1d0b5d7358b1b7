"""The walk test's page, on a phone, in the demo."""

from tests.support import HOST, free_port
from tests.support.daemon import headend
from tests.support.process import Process


def test_the_demos_swapped_pair_is_found(page, expect, url, tmp_path):
    command = headend("demo", "--port", free_port(), "--http-port", url.removeprefix(f"http://{HOST}:").strip("/"))
    page.set_viewport_size({"width": 390, "height": 844})
    with Process(command, tmp_path / "demo.log").launch() as demo:
        demo.wait_output(f"{url}walk")
        page.goto("/?search=fence")
        page.get_by_role("link", name="Walk test").click()
        expect(page.locator("#progress")).to_have_text("0 of 2 walked")
        page.get_by_label("Your name").fill("Kim")
        page.get_by_role("button", name="East fence").click()
        expect(page.locator("#step-title")).to_have_text("Unplug East fence")
        page.get_by_role("button", name="Unplug the simulated camera").click()
        expect(page.locator("#step-text")).to_contain_text("The chip of West fence (rack2, select 3) has dropped")

        page.reload()  # the step is the daemon's
        page.get_by_role("button", name="Plug in the simulated camera").click()
        expect(page.locator("#step-title")).to_have_text("Wrong chip")
        expect(page.locator("#change-list")).to_contain_text("(fence-east): set select to 3, set model to ISL59604.")
        expect(page.locator("#progress")).to_have_text("1 of 2 walked, 1 on the wrong chip")
        expect(page.locator("#camera-list")).to_contain_text("Kim, ")
        page.get_by_role("button", name="Next: West fence").click()
        page.get_by_role("button", name="Stop").click()
        expect(page.locator("#step-text")).to_contain_text("no link dropped")
