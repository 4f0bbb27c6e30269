"""Every setting, with its default. Each is also an environment variable with the prefix RISKBUDGET_."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from riskbudget.errors import TooLarge

MIB = 1 << 20
# A value that becomes a Python object takes about five times the memory of one in an array.
OBJECT_WEIGHT = 5
Count = Annotated[int, Field(gt=0)]
Seconds = Annotated[float, Field(gt=0, allow_inf_nan=False)]


def usable_cpus(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """The CPUs that this container may use. `os.cpu_count` would give the host's."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        try:
            text = " ".join((cgroup / name).read_text() for name in files)
            quota, period = map(int, text.split())
        except (OSError, ValueError):  # No such cgroup version, or a quota of "max".
            continue
        if quota > 0:
            return max(1, min(cpus, quota // period))
    return cpus


class Limits(BaseSettings):
    """How much one request may hold."""

    model_config = SettingsConfigDict(env_prefix="RISKBUDGET_", env_ignore_empty=True, frozen=True)

    max_body_bytes: Count = 256 * MIB
    max_assets: Count = 5_000
    max_factor_model_assets: Count = 50_000
    max_batch: Count = 10_000
    max_factors: Count = 500
    max_periods: Count = 100_000
    max_points: Count = 200
    max_linear_rows: Count = 1_000
    max_strategies: Count = 50
    max_values: Count = 30_000_000
    max_xlsx_bytes: Count = 64 * MIB

    def check(self, setting: str, count: int, what: str, pointer: str | None = None, *, fraction: int = 1) -> None:
        """Refuse a count past a setting, or past 1/fraction of it."""
        limit = getattr(self, setting) // fraction
        if count > limit:
            name = f"RISKBUDGET_{setting.upper()}"
            source = name if fraction == 1 else f"1/{fraction} of {name}"
            raise TooLarge(
                f"The request has {count:,} {what}, and the limit is {limit:,} ({source}). Send less, or raise "
                "that setting.",
                pointer,
            )


class WorkerSettings(Limits):
    """The limits, and the named models: their folder, and the room that each worker has for them."""

    models: Path | None = None
    max_model_bytes: Count = 512 * MIB


class Settings(WorkerSettings):
    """Those, and how the server runs."""

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8000
    workers: Count = Field(default_factory=usable_cpus)
    max_queue: Annotated[int, Field(ge=0)] | None = None
    timeout_seconds: Seconds = 60.0
    stall_seconds: Seconds = 10.0
    shutdown_seconds: Seconds = 25.0
    max_buffered_bytes: Count = 1024 * MIB
    api_keys: SecretStr | None = None
    root_path: str = ""

    @field_validator("models")
    @classmethod
    def _a_folder(cls, folder: Path | None) -> Path | None:
        if folder is not None and not os.path.isdir(folder):
            raise ValueError(f"there is no folder {folder}; make it, or unset this to go without named models")
        return folder

    @field_validator("api_keys")
    @classmethod
    def _some_key(cls, keys: SecretStr | None) -> SecretStr | None:
        if keys is not None and not keys.get_secret_value().replace(",", " ").strip():
            raise ValueError("it holds no key; list some, or unset it to leave the service open")
        return keys

    @field_validator("root_path")
    @classmethod
    def _one_leading_slash(cls, path: str) -> str:
        return f"/{path.strip('/')}" if path.strip("/") else ""

    @property
    def queue_size(self) -> int:
        """How many requests may wait for a worker."""
        return 64 * self.workers if self.max_queue is None else self.max_queue

    @property
    def keys(self) -> list[str]:
        """The API keys. With none, the service is open."""
        listed = "" if self.api_keys is None else self.api_keys.get_secret_value()
        return [key.strip() for key in listed.split(",") if key.strip()]
