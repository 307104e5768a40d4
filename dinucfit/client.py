"""Have a dinucfit server analyze counts that were made here."""

import gzip
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import httpx

from dinucfit.core.errors import DinucfitError, InputError, OptionError
from dinucfit.core.options import Options
from dinucfit.core.progress import Progress, silent
from dinucfit.core.result.document import Result

# How long a server may be away once it has the job, and how long it may say "later".
OUTAGE_SECONDS = 600.0
BUSY_SECONDS = 3900.0
_LONGEST_PAUSE = 2.0
_ABOUT_THE_SERVER = (
    "job_not_found",
    "job_expired",
    "rate_limited",
    "too_many_jobs",
    "quota_exceeded",
)


class ServerError(DinucfitError):
    """The server cannot be reached, or it refuses or fails for a reason of its own."""


def analyze_on_server(
    url: str,
    counts_text: str,
    options: Options,
    progress: Progress = silent,
    downloads: Sequence[str] = ("replicates.tsv",),
) -> tuple[Result, dict[str, bytes]]:
    """The result, and those of `downloads` that it has. The job stays on the server."""
    with httpx.Client(timeout=httpx.Timeout(60, connect=10)) as http:
        server = _Server(http, url, progress)
        job = server.submit(counts_text, options)
        try:
            job = server.wait(job)
        except KeyboardInterrupt:
            with suppress(httpx.HTTPError):
                http.post(f"{server.jobs}/{job['id']}/cancel", timeout=2)
            raise
        return server.fetch(job, options, downloads)


class _Server:
    def __init__(self, http: httpx.Client, url: str, progress: Progress) -> None:
        self._http = http
        self._url = _base_url(url)
        self._progress = progress
        self._fraction = 0.0
        self._page: str | None = None
        self.jobs = f"{self._url}/api/v1/jobs"

    def submit(self, counts_text: str, options: Options) -> dict[str, Any]:
        self._progress("Uploading the counts", 0)
        # Defaults stay unsaid, so that a server of an older release takes what it can do.
        changed = options.model_dump(exclude_defaults=True, exclude={"format", "pairing"})
        fields = {k: ",".join(v) if isinstance(v, tuple) else str(v) for k, v in changed.items()}
        upload = {"file": ("counts.tsv.gz", gzip.compress(counts_text.encode(), 1, mtime=0))}
        job = self._job(self._ask("POST", self.jobs, data=fields, files=upload))
        self._page = f"{self._url}/jobs/{job['id']}"
        return job

    def wait(self, job: dict[str, Any]) -> dict[str, Any]:
        pause = 0.05
        while not job["done"]:
            stage, place = job["progress"]["stage"], job["progress"].get("queue_position")
            self._fraction = job["progress"]["fraction"]
            self._progress(f"{stage} (place {place})" if place else stage, self._fraction)
            time.sleep(pause)
            pause = min(1.3 * pause, _LONGEST_PAUSE)
            job = self._job(self._ask("GET", f"{self.jobs}/{job['id']}"))
        return job

    def fetch(
        self, job: dict[str, Any], options: Options, downloads: Sequence[str]
    ) -> tuple[Result, dict[str, bytes]]:
        if job["status"] != "succeeded":
            if job.get("error"):
                raise _error_of(job["error"])
            raise ServerError(f"The job was {job['status']}: {self._page}", code="cancelled")
        own = f"{self.jobs}/{job['id']}"
        try:
            # Only the options refuse unknown fields, and ours include those used in counting.
            document = self._ask("GET", f"{own}/result").json()
            result = Result.model_validate({**document, "options": options})
        except (ValueError, TypeError):
            raise ServerError(
                f"This release cannot read the server's result. Upgrade, or see {self._page}",
                code="unreadable_result",
            ) from None
        names = [name for name in downloads if name in job["links"]]
        return result, {name: self._ask("GET", f"{own}/downloads/{name}").content for name in names}

    def _ask(self, method: str, url: str, **body: Any) -> httpx.Response:
        """One request, repeated while the server is busy or, once it has the job, away."""
        began = time.monotonic()
        while True:
            pause, patience = _LONGEST_PAUSE, OUTAGE_SECONDS if self._page else 0
            try:
                response = self._http.request(method, url, **body)
            except httpx.HTTPError as failure:
                error: DinucfitError = self._unreachable(str(failure) or type(failure).__name__)
            else:
                if response.is_success:
                    return response
                error = self._refusal(response)
                retry_after = response.headers.get("retry-after", "")
                if response.status_code in (429, 503) and retry_after.isdecimal():
                    pause, patience = max(1, int(retry_after)), BUSY_SECONDS
                elif not response.is_server_error:
                    raise error
            if time.monotonic() + pause - began > patience:
                raise error
            self._progress(f"The server is busy or away; next try in {pause:g} s", self._fraction)
            time.sleep(pause)

    def _unreachable(self, reason: str) -> ServerError:
        advice = f"The job goes on at {self._page}" if self._page else "Check the address."
        return ServerError(
            f"Cannot reach {self._url}: {reason.rstrip('.')}. {advice}", code="server_unreachable"
        )

    def _refusal(self, response: httpx.Response) -> DinucfitError:
        if response.next_request:
            return self._unreachable(f"it redirects to {response.next_request.url}")
        with suppress(ValueError, KeyError, TypeError):
            if response.json()["code"] != "not_found":
                return _error_of(response.json())
        if response.status_code in (404, 405):
            return self._stranger()
        return self._unreachable(f"it answers {response.status_code} {response.reason_phrase}")

    def _job(self, response: httpx.Response) -> dict[str, Any]:
        with suppress(ValueError):
            job = response.json()
            if isinstance(job, dict) and {"id", "done", "status", "progress"} <= job.keys():
                return job
        raise self._stranger()

    def _stranger(self) -> ServerError:
        return ServerError(
            f"{self._url} does not answer like a dinucfit server. Give the address of its front "
            "page.",
            code="not_a_server",
        )


def _base_url(url: str) -> str:
    with suppress(httpx.InvalidURL):
        parsed = httpx.URL(url.strip())
        if parsed.scheme in ("http", "https") and parsed.host:
            return str(parsed.copy_with(query=None, fragment=None)).rstrip("/")
    raise OptionError(f"{url!r} is not an address. Write it as http://HOST:PORT.", option="server")


def _error_of(problem: dict[str, Any]) -> DinucfitError:
    """The same exception that a local analysis would raise, where there is one."""
    code, message, option = problem["code"], problem["message"], problem.get("option")
    choices = problem.get("choices", ())
    if code == "bad_option":
        message = message.removeprefix(f"Option {option}: ")
        return OptionError(message, option=option, choices=choices)
    if problem["fault"] == "user" and code not in _ABOUT_THE_SERVER:
        return InputError(message, code=code, choices=choices, option=option)
    return ServerError(message, code=code)
