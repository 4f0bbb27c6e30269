"""Whatever went wrong with a call, as an error from `riskbudget.errors`."""

import httpx

from riskbudget.errors import ERRORS, DeadlineExceeded, Fault, InvalidInput, Remedy, RiskBudgetError, Unavailable
from riskbudget.schemas import replies

# Failures that another try would only repeat, or that would set the same work going a second time.
FINAL = (httpx.ReadTimeout, httpx.UnsupportedProtocol, httpx.LocalProtocolError, httpx.TooManyRedirects)


class ReplyTimeout(DeadlineExceeded, Unavailable):
    """The client's own `timeout` passed. A handler for either parent catches it."""


def from_transport(failure: httpx.RequestError) -> RiskBudgetError:
    """The error for a request that got no whole reply."""
    error: RiskBudgetError
    if isinstance(failure, httpx.LocalProtocolError):  # Its message quotes the header, which may be a secret.
        return InvalidInput("The request is not valid HTTP. Look for a line break or a stray space in `headers`.")
    if isinstance(failure, httpx.ReadTimeout):
        error = ReplyTimeout(
            "The request was sent, but timed out waiting for the reply. Send a smaller problem, or raise the "
            "client's `timeout`."
        )
    elif isinstance(failure, httpx.ConnectError | httpx.ConnectTimeout | httpx.UnsupportedProtocol):
        error = Unavailable(f"The service could not be reached: {failure!r}")
    else:
        error = Unavailable(f"The exchange with the service broke off: {failure!r}")
    error.__cause__ = failure
    return error


def from_response(response: httpx.Response) -> RiskBudgetError:
    """The error that a reply's problem document describes."""
    try:
        problem = replies.Problem.model_validate_json(response.content)
    except ValueError:
        error = _from_stranger(response)
    else:
        kind = ERRORS.get(problem.code, RiskBudgetError)
        error = kind(
            problem.detail,
            errors=[Fault(each.pointer, each.detail) for each in problem.errors or ()],
            attainable=None if problem.attainable is None else problem.attainable.model_dump(exclude_none=True),
            remedies=[Remedy(each.field, each.value) for each in problem.remedies or ()],
        )
    error.request_id = response.headers.get("X-Request-ID")
    return error


def _from_stranger(response: httpx.Response) -> RiskBudgetError:
    """A gateway, or some other server, answered in the service's place."""
    status = response.status_code
    if status == httpx.codes.OK:
        return RiskBudgetError(
            "HTTP 200, but the body is not this route's JSON reply. Check the URL, and any proxy or sign-in page "
            "before the service."
        )
    return _kind_with(status)(f"HTTP {status} {response.reason_phrase}, with no problem details.")


def _kind_with(status: int) -> type[RiskBudgetError]:
    """The error that a bare status stands for."""
    if status == httpx.codes.BAD_GATEWAY:
        return Unavailable
    if status == RiskBudgetError.status:  # NotConverged has it too, but only the service can say that.
        return RiskBudgetError
    return next((kind for kind in ERRORS.values() if kind.status == status), RiskBudgetError)
