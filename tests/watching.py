"""A real browser and a real Prometheus, for the tests of what a person sees."""

import json
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlencode

from playwright.sync_api import expect, sync_playwright

from tests.live.support import fetch, free_port, lacking, until


def require_prometheus():
    if not (shutil.which("prometheus") and shutil.which("promtool")):
        lacking("Prometheus is not installed")


def promtool(*arguments, text=None):
    require_prometheus()
    command = ["promtool", *map(str, arguments)]
    done = subprocess.run(command, input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def query(origin, expression):
    with fetch(f"{origin}/api/v1/query?{urlencode({'query': expression})}") as reply:
        return json.load(reply)["data"]["result"]


def values(origin, expression):
    return [float(series["value"][1]) for series in query(origin, expression)]


def answers(url):
    try:
        with fetch(url):
            return True
    except OSError:
        return False


@contextmanager
def stored_prometheus(data):
    """Serves what an earlier Prometheus left in a folder."""
    address = f"127.0.0.1:{free_port()}"
    options = ["--config.file=/dev/null", f"--storage.tsdb.path={data}", "--log.level=error"]
    with subprocess.Popen(["prometheus", *options, f"--web.listen-address={address}"]) as server:
        try:
            until(lambda: answers(f"http://{address}/-/ready"))
            yield f"http://{address}"
        finally:
            server.terminate()


@contextmanager
def chromium():
    fetched = Path(sys.prefix).glob("browsers/chromium-*/chrome-linux*/chrome")
    program = next(fetched, None) or shutil.which("google-chrome") or shutil.which("chromium")
    if not program:
        lacking("Chromium is not installed")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        yield browser
        browser.close()


@contextmanager
def visit(browser, place):
    """Leaving checks that the page had no error, and asked for nothing from elsewhere."""
    url = place.absolute().as_uri() if isinstance(place, Path) else place
    page, errors, requests = browser.new_page(), [], []
    page.on(
        "console",
        lambda message: message.type in ("error", "warning") and errors.append(message.text),
    )
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("dialog", lambda dialog: errors.append(dialog.message))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(url)
    yield page
    page.close()
    assert errors == []
    assert [request for request in requests if not request.startswith((url, "data:"))] == []
