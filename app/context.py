"""What a route learns from its request: the jobs, who is asking, and where the site lives."""

import hashlib
import ipaddress
from contextlib import suppress

from starlette.requests import Request

from dinucfit.worker.jobs import Jobs


def jobs_of(request: Request) -> Jobs:
    jobs: Jobs = request.app.state.jobs
    return jobs


def client_of(request: Request) -> str:
    """A digest of the sender's address. One person has a whole /64 of IPv6 addresses."""
    sender = request.client.host if request.client else ""
    with suppress(ValueError):
        address = ipaddress.IPv6Address(sender)
        sender = str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))
    return hashlib.sha256(sender.encode()).hexdigest()[:16]


def site_path(request: Request, path: str) -> str:
    """A path such as "/jobs/ID" as the browser must write it, under the proxy's prefix.

    Links name no host, because the Host header is the stranger's to choose.
    """
    return f"{request.scope.get('root_path', '')}{path}"
