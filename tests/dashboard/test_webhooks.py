from playwright.sync_api import expect

from tests.dashboard.filling import control, error_beside, fill, paste, unfold
from tests.dashboard.jobs import decay
from tests.harness import wait_until
from tests.harness.receiver import Receiver


def test_a_webhook_is_given_in_the_form_and_its_secret_and_failures_are_shown(install, page):
    with Receiver(lambda path: 500) as receiver:
        server = install(FITQ_WEBHOOK_HOSTS=receiver.host).serve()
        page.goto(f"{server.url}/new")
        paste(page, decay()["data"])
        unfold(page, "Tell a program")
        address = control(page, "Address of the webhook")
        fill(page, {"Pick a model": "linear", "Address of the webhook": "not an address"})
        address.press("Enter")
        expect(error_beside(address)).to_be_visible()
        address.fill(f"{receiver.url}/ended")
        address.press("Enter")
        page.wait_for_url("**/jobs/*")
        job_id = page.url.rpartition("/")[2]
        wait_until(lambda: server.get("/v1/webhooks/failures")["items"], pause=0.1)

        page.goto(server.url)
        page.get_by_role("link", name="Webhooks").click()
        assert receiver.posts[0].verified(page.locator("#secret").text_content())
        expect(page.locator(".listing tbody tr")).to_contain_text([job_id[:8]])
        expect(page.locator(".listing tbody tr")).to_contain_text(["500"])
