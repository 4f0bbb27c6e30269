"""The `riskbudget` command. Each subcommand loads only what it needs."""

import argparse
import io
import json
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from pydantic import ValidationError

from riskbudget import __version__
from riskbudget.cli.escapes import printable
from riskbudget.core import kernels
from riskbudget.errors import RiskBudgetError
from riskbudget.pool.link import ONE_THREAD
from riskbudget.settings import Settings

# What a shell reports for a command that SIGPIPE ended, and for one that Ctrl-C did.
BROKEN_PIPE_STATUS = 141
INTERRUPTED_STATUS = 130
# Each is a module here, with a `declare` that adds its flags.
FILE_COMMANDS = {
    "allocate": "weights from CSV or xlsx files, with no server",
    "orders": "orders in whole lots, from such files and the holdings",
    "backtest": "walk a method forward over such files",
    "publish": "put such files in a folder, as a model that requests can name",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """The message may repeat an argument, such as a file's name."""
        super().error(printable(message))


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one subcommand. A refusal ends it with one line on standard error."""
    # Before NumPy loads. One thread also makes the command's weights the service's, to the last bit.
    os.environ.update(ONE_THREAD)
    arguments = sys.argv[1:] if arguments is None else arguments

    parser = _parser(arguments)
    kernels.on_compiling.append(lambda notice: print(f"riskbudget: {notice}", file=sys.stderr))

    if isinstance(sys.stdout, io.TextIOWrapper):  # The help has Greek letters, which some code pages lack.
        sys.stdout.reconfigure(errors="backslashreplace")
    options = parser.parse_args(arguments)
    try:
        options.run(options)
        sys.stdout.flush()
    except BrokenPipeError:  # The reader, such as `head`, has had enough. Python would flush once more at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(BROKEN_PIPE_STATUS)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED_STATUS)
    except RiskBudgetError as error:
        _refuse(reason_for(error))
    except ValidationError as error:  # Of the settings in the environment.
        faults = (f"RISKBUDGET_{str(each['loc'][0]).upper()}: {each['msg']}" for each in error.errors())
        _refuse("; ".join(faults))


def _parser(arguments: Sequence[str]) -> argparse.ArgumentParser:
    """With the flags of only the file command that `arguments` name."""
    parser = _Parser(prog="riskbudget", description="Allocate portfolios by risk.")
    parser.add_argument("--version", action="version", version=f"riskbudget {__version__}")
    commands = parser.add_subparsers(required=True, metavar="command")
    serving = commands.add_parser("serve", help="run the service")
    serving.add_argument("--host", help="default 127.0.0.1")
    serving.add_argument("--port", type=int, help="default 8000")
    serving.add_argument("--workers", type=int, help="default: the CPUs that may be used")
    serving.set_defaults(run=_serve)
    for name, purpose in FILE_COMMANDS.items():
        command = commands.add_parser(name, help=purpose)
        if name in arguments[:1]:  # Its flags come from the request models, which load the solvers.
            import_module(f"riskbudget.cli.{name}").declare(command)
    describing = commands.add_parser("openapi", help="print the OpenAPI document")
    describing.add_argument("--codegen", action="store_true", help="the one for code generators")
    describing.set_defaults(run=_openapi)
    compiling = commands.add_parser("compile", help="compile the solvers now, instead of at their first use")
    compiling.set_defaults(run=_compile)
    return parser


def reason_for(error: RiskBudgetError) -> str:
    """A refusal in one line."""
    attainable = ", ".join(f"{name} {value}" for name, value in (error.attainable or {}).items())
    return f"{error.detail} Attainable: {attainable}." if attainable else error.detail


def _refuse(reason: str) -> NoReturn:
    sys.exit(f"riskbudget: {printable(reason)}")


def _compile(_: argparse.Namespace) -> None:
    kernels.load_all()
    if kernels.failed_writes:
        faults = "; ".join(dict.fromkeys(kernels.failed_writes))
        sys.exit(
            f"riskbudget: the compiled code could not be kept ({faults}), so every start will compile it again. "
            "Set NUMBA_CACHE_DIR to a folder that can be written to."
        )


def _serve(options: argparse.Namespace) -> None:
    if sys.platform == "win32":
        _refuse("the service's workers need Unix sockets. On Windows, run it in WSL or a container.")
    from riskbudget.api.server import serve

    given = {name: getattr(options, name) for name in ("host", "port", "workers")}
    serve(Settings(**{name: value for name, value in given.items() if value is not None}))


def _openapi(options: argparse.Namespace) -> None:
    from riskbudget.api.codegen import derived_from
    from riskbudget.api.openapi import document

    full = document()
    print(json.dumps(derived_from(full) if options.codegen else full, indent=1))
