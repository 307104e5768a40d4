"""The pages for people. All of them work without JavaScript."""

from fastapi import APIRouter

from dinucfit.app.pages import front, job
from dinucfit.app.pages.responses import error_page

__all__ = ["error_page", "router"]

router = APIRouter(include_in_schema=False)
router.include_router(front.router)
router.include_router(job.router)
