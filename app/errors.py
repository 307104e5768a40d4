"""The problem, the status and the headers with which an error is answered."""

from starlette.exceptions import HTTPException

from dinucfit.worker.errors import Problem, ServiceError, problem_of

STATUS_OF_CODE = {
    "bad_request": 400,
    "not_found": 404,
    "job_not_found": 404,
    "method_not_allowed": 405,
    "upload_timeout": 408,
    "not_finished": 409,
    "no_result": 409,
    "job_expired": 410,
    "upload_too_large": 413,
    "text_too_large": 413,
    "too_many_files": 413,
    "quota_exceeded": 413,
    "unsupported_media_type": 415,
    "bad_option": 422,
    "no_input": 422,
    "rate_limited": 429,
    "too_many_jobs": 429,
    "internal_error": 500,
    "queue_full": 503,
    "disk_full": 507,
}
_ROUTING_PROBLEMS = {
    404: ("not_found", "There is nothing at this address."),
    405: ("method_not_allowed", "This address does not take that method."),
}


def explain(error: Exception) -> tuple[Problem, int, dict[str, str]]:
    if isinstance(error, HTTPException):
        code, message = _ROUTING_PROBLEMS.get(error.status_code, ("bad_request", error.detail))
        problem = Problem(code=code, message=message, fault="user")
        return problem, error.status_code, dict(error.headers or {})
    problem = problem_of(error)
    wait = error.retry_after if isinstance(error, ServiceError) else None
    status = STATUS_OF_CODE.get(problem.code, 422)
    return problem, status, {"Retry-After": str(wait)} if wait else {}
