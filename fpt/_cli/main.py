"""The arguments of the command, and the one place where errors become messages."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import metadata, resources
from pathlib import Path
from typing import Any, NoReturn

from .._errors import BudgetError
from .compile_command import PARTS, compile_kernels
from .run_command import run, solve_law
from .spelling import for_the_command, unknown

# Exit statuses.
FAILED = 1
BAD_INPUT = 2
OVER_BUDGET = 3
INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A face's name may not fit the terminal's encoding.
    is_law = False
    try:
        with warnings.catch_warnings():
            options = _parser().parse_args(arguments)
            is_law = options.command is solve_law
            warnings.showwarning = partial(_show_warning, is_law)
            options.command(options)
            sys.stdout.flush()
        return 0
    except KeyboardInterrupt:
        _say("interrupted")
        return INTERRUPTED
    except BrokenPipeError:  # The reader has left. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except Exception as error:
        if os.environ.get("FPT_TRACEBACK"):
            raise
        message, status = _explain(error)
        _say(f"error: {message}", is_law=is_law)
        return status


def examples() -> dict[str, str]:
    """The text of each example, by name."""
    files = sorted((resources.files("fpt._cli") / "examples").iterdir(), key=lambda file: file.name)
    return {file.name.removesuffix(".toml"): file.read_text("utf-8") for file in files if file.name.endswith(".toml")}


def _fit_model(options: argparse.Namespace) -> None:
    from .fit_command import fit_model  # The other commands start sooner without the optimisers.

    fit_model(options)


def _print_example(options: argparse.Namespace) -> None:
    texts = examples()
    if options.name is None:
        for name, text in texts.items():
            print(f"{name:<12}{text.splitlines()[0].removeprefix('# ')}")
    elif options.name in texts:
        print(texts[options.name], end="")
    else:
        raise unknown("example", options.name, texts)


def _explain(error: Exception) -> tuple[str, int]:
    if isinstance(error, BudgetError):
        return str(error), OVER_BUDGET
    if isinstance(error, ValueError | TypeError):
        return str(error), BAD_INPUT
    if isinstance(error, OSError):
        cause = error.strerror or str(error)
        status = BAD_INPUT if isinstance(error, FileNotFoundError | IsADirectoryError) else FAILED
        return f"{error.filename}: {cause}" if error.filename else cause, status
    if isinstance(error, MemoryError):
        return f"out of memory. Lower n or, for a passage problem, use --summary. {error}", FAILED
    if isinstance(error, ImportError):
        return str(error), FAILED
    return f"unexpected {type(error).__name__}: {error}. Set FPT_TRACEBACK=1 to see where.", FAILED


def _say(message: str, *, is_law: bool = False) -> None:
    print(f"fpt: {' '.join(for_the_command(message, is_law=is_law).split())}", file=sys.stderr)


def _show_warning(is_law: bool, message: Warning | str, *_: Any, **__: Any) -> None:
    _say(f"warning: {message}", is_law=is_law)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See `{self.prog} --help`.")


def _whole_number(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        try:
            if float(text).is_integer():
                return int(float(text))
        except ValueError:
            pass
    raise argparse.ArgumentTypeError(f"a whole number such as 1000 or 1e6 is needed, got {text!r}")


def _version() -> str:
    try:
        return metadata.version("schauder-fpt")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _add_file_and_outputs(command: argparse.ArgumentParser, written: str, formats: str = ".npz or .csv") -> Any:
    command.add_argument("file", metavar="FILE", help="a problem in TOML, or - for standard input")
    output = command.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print only JSON")
    output.add_argument("--out", type=Path, metavar="FILE", help=f"write {written}, as {formats}")
    output.add_argument("--plot", type=Path, metavar="FILE", help="write a figure, such as .png, .pdf or .svg")
    return output


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="fpt", description="First-passage times of random paths, with no time step.")
    parser.add_argument("--version", action="version", version=f"fpt {_version()}")
    commands = parser.add_subparsers(required=True, metavar="{run,law,fit,example,compile}")

    about = "Solve a passage, option or neuron problem"
    solve = commands.add_parser("run", help=about.lower(), description=f"{about}.", allow_abbrev=False)
    solve.set_defaults(command=run)
    output = _add_file_and_outputs(solve, "the samples")
    output.add_argument("--law", action="store_true", help="put the values of `fpt law` beside the estimates")
    overriding = solve.add_argument_group("overriding the file")
    overriding.add_argument("--n", type=_whole_number, help="the number of paths or trials")
    overriding.add_argument("--seed", type=_whole_number, help="without one, a fresh seed is drawn and printed")
    workers = overriding.add_mutually_exclusive_group().add_argument
    workers("--jobs", type=_whole_number, help="the number of cores (default: all)")
    workers("--scheduler", metavar="ADDRESS", help="run on all the workers of this Dask scheduler")
    large = solve.add_argument_group("large passage problems").add_argument
    large("--summary", action="store_true", default=None, help="keep only statistics, in memory that does not grow")
    large("--checkpoint", type=Path, metavar="FILE", help="keep the work done in this file, and resume from it")
    large("--first", type=_whole_number, help="the index of the first path, to extend or split a run")

    about = "Solve a scalar problem with no sampling, to about eight digits"
    law = commands.add_parser("law", help=about.lower(), description=f"{about}.", allow_abbrev=False)
    law.set_defaults(command=solve_law)
    _add_file_and_outputs(law, "a table of the density and the CDF")
    law.add_argument("--atol", type=float, help="the error allowed in a probability (default: 1e-8), or in a price")

    about = "Fit a model to a table of trials"
    fit = commands.add_parser("fit", help=about.lower(), description=f"{about}.", allow_abbrev=False)
    fit.set_defaults(command=_fit_model)
    _add_file_and_outputs(fit, "the estimates of each fit", ".csv")
    fit.add_argument("--seed", type=_whole_number, help="of the search; without one, a fresh seed is drawn and printed")
    fit.add_argument("--jobs", type=_whole_number, help="the number of fits at a time (default: one for each core)")

    about = "Print a commented problem to start from"
    example = commands.add_parser("example", help=about.lower(), description=f"{about}.")
    example.set_defaults(command=_print_example)
    example.add_argument("name", nargs="?", metavar="NAME", help="without one, list the examples")

    about = "Compile everything now, as for an image or a cluster"
    compiling = commands.add_parser("compile", help=about.lower(), description=f"{about}.")
    compiling.set_defaults(command=compile_kernels)
    compiling.add_argument("parts", nargs="*", metavar="PART", help=f"only these, of: {', '.join(PARTS)}")
    return parser
