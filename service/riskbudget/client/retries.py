"""Whether to try a call again, and after how long."""

import random
import time
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Generic, TypeVar

import httpx
import orjson

from riskbudget.client import failures
from riskbudget.schemas import replies

R = TypeVar("R", bound=replies.Reply)
RETRIED = (408, 429, 502, 503)
# One death may be chance. After a second, the request is the likely cause.
MOST_WORKER_DEATHS = 2


class Attempts(Generic[R]):
    """One call's tries. The service keeps no state, so any request may be repeated."""

    def __init__(self, reply: type[R], retries: int, max_wait: float) -> None:
        self.reply = reply
        self.retries = retries
        self.max_wait = max_wait
        self.count = 0
        self.waited = 0.0
        self.worker_deaths = 0

    def judge(self, outcome: httpx.Response | httpx.RequestError) -> R | float:
        """The reply, or how long to pause before the next try; raises when there is to be none."""
        pause = 0.25 * 2.0**self.count
        if isinstance(outcome, httpx.RequestError):
            error = failures.from_transport(outcome)
            again = not isinstance(outcome, failures.FINAL)
        else:
            if outcome.status_code == httpx.codes.OK:
                with suppress(ValueError):
                    return self.reply.model_validate(orjson.loads(outcome.content))
            if "X-Worker-Died" in outcome.headers:
                self.worker_deaths += 1
            error = failures.from_response(outcome)
            again = outcome.status_code in RETRIED and self.worker_deaths < MOST_WORKER_DEATHS
            pause = _retry_after(outcome, pause)
        pause *= random.uniform(1, 1.25)  # Callers that were refused together must not return together.
        self.count += 1
        self.waited += pause
        if not again or self.count > self.retries or self.waited > self.max_wait:
            raise error
        return pause


def _retry_after(response: httpx.Response, default: float) -> float:
    """The seconds that Retry-After asks for, whether it is a number or a date."""
    header = response.headers.get("Retry-After", "")
    with suppress(ValueError):
        return max(0.0, float(header))
    with suppress(ValueError):
        return max(0.0, parsedate_to_datetime(header).timestamp() - time.time())
    return default
