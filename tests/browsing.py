"""Helpers for the tests that drive the dashboard in a browser."""

from contextlib import contextmanager


@contextmanager
def watched_page(browser, served):
    """Fails the test on a script error, a dialog, or a request to anywhere but the service."""
    faults, page = [], browser.new_page(base_url=served)
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on(
        "request",
        lambda r: r.url.startswith((served, "data:", "blob:", "file:")) or faults.append(r.url),
    )
    yield page
    page.close()
    assert faults == []


def visit(page, address):
    page.goto("about:blank")
    page.goto(f"/#{address}")
    page.wait_for_selector("main[aria-busy=false]")
