"""Drives an ordinary Firefox, which Playwright cannot, by its own protocol, Marionette.

A message is its length, a colon and JSON. A command is [0, id, name, parameters], and its answer
[1, id, error, result]: https://firefox-source-docs.mozilla.org/remote/marionette/Protocol.html
"""

import json
import os
import socket
from contextlib import contextmanager, suppress

from tests.running_service import PATIENCE, Process, until

_PREFERENCES = {
    "marionette.port": 0,  # It then writes the port that it took into the profile.
    # Without names it can reach nothing but the service.
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "network.trr.mode": 5,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "browser.startup.page": 0,
    "dom.ipc.processPrelaunch.enabled": False,
}


class FirefoxError(Exception):
    pass


class Firefox:
    """Elements are found by CSS selector, and waited for."""

    def __init__(self, connection, url):
        self._stream, self._url = connection.makefile("rwb"), url
        self._read()  # Its greeting.
        self._ask("NewSession")

    def close(self):
        self._stream.close()

    def _read(self):
        length = b""
        while (digit := self._stream.read(1)) != b":":
            assert digit, "Firefox has gone"
            length += digit
        return json.loads(self._stream.read(int(length)))

    def _ask(self, command, **parameters):
        message = json.dumps([0, 1, f"WebDriver:{command}", parameters]).encode()
        self._stream.write(b"%d:%b" % (len(message), message))
        self._stream.flush()
        _, _, error, result = self._read()
        if error:
            raise FirefoxError(f"{error['error']}: {error['message']}")
        return result.get("value") if isinstance(result, dict) else result

    def _element(self, selector):
        def found():
            with suppress(FirefoxError):  # It is not there yet, or the page is just changing.
                return self._ask("FindElement", using="css selector", value=selector)

        (identifier,) = until(found, pause=0.2).values()
        return identifier

    def goto(self, path):
        self._ask("Navigate", url=self._url + path)

    def click(self, selector):
        self._ask("ElementClick", id=self._element(selector))

    def choose(self, selector, path):
        self._ask("ElementSendKeys", id=self._element(selector), text=str(path))

    def fill(self, selector, text):
        element = self._element(selector)
        self._ask("ElementClear", id=element)
        self._ask("ElementSendKeys", id=element, text=text)

    def evaluate(self, script, *arguments):
        return self._ask("ExecuteScript", script=script, args=arguments)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(each => each.textContent)"
        return self.evaluate(script, selector)

    def wait_for(self, selector, words):
        """Wait until the page is loaded, and such an element holds these words."""

        def holds():
            with suppress(FirefoxError):
                is_loaded = self.evaluate("return document.readyState") == "complete"
                return is_loaded and any(words in text for text in self.texts(selector) or ())

        until(holds, pause=0.2)


@contextmanager
def running_firefox(program, folder, url, *, javascript=True):
    profile = folder / "profile"
    profile.mkdir()
    preferences = (_PREFERENCES | {"javascript.enabled": javascript}).items()
    lines = (f'user_pref("{name}", {json.dumps(value)});\n' for name, value in preferences)
    (profile / "user.js").write_text("".join(lines))
    command = [program, "--headless", "--marionette", "--no-remote", "--profile", profile]
    process = Process(command, folder / "firefox.log", {**os.environ, "HOME": str(folder)})
    try:
        port_file = profile / "MarionetteActivePort"
        port = until(lambda: port_file.exists() and port_file.read_text().strip())
        with socket.create_connection(("127.0.0.1", int(port)), PATIENCE) as connection:
            firefox = Firefox(connection, url)
            try:
                yield firefox
            finally:
                firefox.close()
    finally:
        process.stop()
