"""A real headless Chromium, driven through its DevTools pipe, so that no port is opened."""

import base64
import itertools
import json
import os
import select
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

DESKTOP, PHONE = (1280, 800), (375, 700)
PATIENCE = 120  # seconds
KEY_CODES = {"Enter": 13, "End": 35, "ArrowLeft": 37, "ArrowUp": 38, "ArrowRight": 39}
FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--remote-debugging-pipe"),
)


class Page:
    """One tab. `errors` are its scripts' uncaught errors, and `requests` what it has fetched."""

    def __init__(self, commands, replies):
        self._commands, self._replies, self._unread = commands, replies, b""
        self._numbers, self._session, self._events = itertools.count(1), {}, []
        target = self._call("Target.createTarget", url="about:blank")
        self._session = self._call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Network"):
            self._call(f"{domain}.enable")

    def open(self, path, size=DESKTOP):
        width, height = size
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": size == PHONE}
        self._call("Emulation.setDeviceMetricsOverride", **screen)
        self._load("Page.navigate", url=Path(path).resolve().as_uri())

    def back(self):
        history = self._call("Page.getNavigationHistory")
        entry = history["entries"][history["currentIndex"] - 1]
        self._load("Page.navigateToHistoryEntry", entryId=entry["id"])

    def _load(self, method, **params):
        self._events.clear()
        self._call(method, **params)
        while not self._seen("Page.loadEventFired"):
            self._events.append(self._receive())
        self.value("new Promise(requestAnimationFrame)")

    def value(self, expression):
        """The value of a JavaScript expression."""
        reply = self._call(
            "Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in reply, reply["result"]
        return reply["result"].get("value")

    def each(self, selector, expression="e.innerText"):
        """The expression's value for every element `e` that matches."""
        return self.value(
            f"[...document.querySelectorAll({json.dumps(selector)})].map(e => {expression})"
        )

    def box(self, selector):
        """`left`, `top`, `right`, `bottom`, `width` and `height` of the first match."""
        return self.each(selector, "e.getBoundingClientRect().toJSON()")[0]

    def click(self, selector, along=0.5):
        """With the mouse, at this share of the element's width. It moves a slider there."""
        middle = "{block: 'center'}"  # at the top, the profiler's line of predictions covers it
        self.value(f"document.querySelector({json.dumps(selector)}).scrollIntoView({middle})")
        box = self.box(selector)
        place = {"x": box["left"] + along * box["width"], "y": box["top"] + box["height"] / 2}
        for kind in ("mousePressed", "mouseReleased"):
            self._call("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **place)
        self.value("new Promise(requestAnimationFrame)")

    def press(self, selector, *keys, at=0):
        """Keys such as "ArrowUp", in the match at this position."""
        self.value(f"document.querySelectorAll({json.dumps(selector)})[{at}].focus()")
        for key, kind in itertools.product(keys, ("keyDown", "keyUp")):
            code = {"windowsVirtualKeyCode": KEY_CODES[key], "text": "\r" * (key == "Enter")}
            self._call("Input.dispatchKeyEvent", type=kind, key=key, **code)
        self.value("new Promise(requestAnimationFrame)")

    def type(self, selector, text, at=0):
        """In place of what the box holds, and then Enter."""
        self.press(selector, at=at)
        self.value("document.activeElement.select()")
        self._call("Input.insertText", text=text)
        self.press(selector, "Enter", at=at)

    def screenshot(self, path, top=0, height=None):
        width, whole = self.value("[innerWidth, document.documentElement.scrollHeight]")
        clip = {"x": 0, "y": top, "width": width, "height": height or whole - top, "scale": 1}
        picture = self._call("Page.captureScreenshot", clip=clip, captureBeyondViewport=True)
        Path(path).write_bytes(base64.b64decode(picture["data"]))

    @property
    def errors(self):
        return [event["exceptionDetails"] for event in self._seen("Runtime.exceptionThrown")]

    @property
    def requests(self):
        urls = (event["request"]["url"] for event in self._seen("Network.requestWillBeSent"))
        return [url for url in urls if not url.startswith("data:")]

    def _seen(self, method):
        return [event["params"] for event in self._events if event.get("method") == method]

    def _call(self, method, **params):
        number = next(self._numbers)
        message = {"id": number, "method": method, "params": params, **self._session}
        self._commands.write(json.dumps(message).encode() + b"\0")
        self._commands.flush()
        while (reply := self._receive()).get("id") != number:
            self._events.append(reply)
        assert "error" not in reply, reply
        return reply["result"]

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self._replies], [], [], PATIENCE)[0], "Chromium does not answer"
            more = os.read(self._replies.fileno(), 1 << 20)
            assert more, "Chromium has ended"
            self._unread += more
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)


@contextmanager
def chromium():
    """A `Page`. The test is skipped where there is no Chromium."""
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if not program or os.name != "posix":
        pytest.skip("needs Chromium on PATH")
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []  # it refuses to start otherwise
    # Chromium reads its commands from descriptor 3, and replies on 4.
    shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [*shell, program, *FLAGS, *as_root, f"--user-data-dir={profile}"]
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        ) as process:
            try:
                yield Page(process.stdin, process.stdout)
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
