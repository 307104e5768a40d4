"""The web application, put together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import anyio
from fastapi import FastAPI
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from dinucfit.app import pages
from dinucfit.app.api import docs, jobs, service
from dinucfit.app.errors import add_error_handlers
from dinucfit.app.middleware import with_early_refusal, with_prefix, with_safe_headers
from dinucfit.app.rendering import Renderer
from dinucfit.app.resources import STATIC
from dinucfit.core.version import __version__
from dinucfit.worker.jobs import Jobs
from dinucfit.worker.settings import Settings

_UPLOAD_THREADS = 8


def create_app(settings: Settings) -> ASGIApp:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.jobs = Jobs(settings)
        app.state.renderer = Renderer(app.state.jobs)
        app.state.upload_threads = anyio.CapacityLimiter(_UPLOAD_THREADS)
        yield
        app.state.renderer.close()
        app.state.jobs.parts.close()

    app = FastAPI(
        title="dinucfit",
        version=__version__,
        description=docs.INTRODUCTION,
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,  # The redirect would name whatever host the request claims.
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
    )
    for router in (jobs.router, service.router):
        app.include_router(router)
    app.include_router(pages.router, include_in_schema=False)
    app.mount("/static", StaticFiles(directory=STATIC), name="static")
    docs.add_docs(app)
    add_error_handlers(app)
    # Outside FastAPI's own stack, so that the answer to a crash passes through them too.
    return with_prefix(with_safe_headers(with_early_refusal(app)), settings.root_path)
