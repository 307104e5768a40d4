"""One line on standard error for each event. A line about a job holds `job=ID`."""

import logging

from dinucfit.worker.settings import Settings

_LIBRARIES = ("celery", "kombu", "uvicorn", "matplotlib", "fontTools")


def configure_logging(settings: Settings, role: str) -> None:
    logging.basicConfig(
        level=settings.log_level,
        format=f"%(asctime)s %(levelname)s {role}[%(process)d] %(message)s",
        datefmt="%Y-%m-%dT%H:%M:%S%z",
    )
    for name in _LIBRARIES if settings.log_level == "INFO" else ():
        logging.getLogger(name).setLevel(logging.WARNING)
    # It warns of each malformed upload, which the sender is told about anyway.
    logging.getLogger("python_multipart").setLevel(logging.ERROR)
