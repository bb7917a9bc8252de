"""The ``poolrs`` command.

Each command is a module in `COMMANDS`. Its name is the command's, and the first line of its
docstring is the help. It has ``EXAMPLES``, ``add_arguments(parser)`` and ``run(arguments)``.
"""

import argparse
import errno
import io
import json
import os
import re
import signal
import stat
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NoReturn

from .._base.errors import PoolrsError
from .._core import __version__
from . import compare, design, fit, gam, predict, prevalence, simulate, study

COMMANDS = (design, fit, gam, prevalence, compare, predict, simulate, study)

_VALUE = r"""'[^']*'|"[^"]*"|[\w.+-]*\w|\{(?:"[^"]*"|[^"}])*\}|\[(?:"[^"]*"|[^"\]])*\]"""
"""What follows the equals sign of an option in a message."""

_EXAMPLES = """\
poolrs design roster.csv --covariate age --size 4 --seed 1 --output pools.csv
poolrs fit pools.csv --assays lab.xlsx --covariate age --response pcb153 \\
    --pool pool --plot curve.png --save model.poolrs
poolrs predict model.poolrs people.csv --output estimates.csv
"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, *, examples: str, **options: Any) -> None:
        if sys.platform == "win32":  # whose shells do not continue a line after a backslash
            examples = re.sub(r"\\\n *", "", examples)
        indented = "".join(f"  {line}\n" for line in examples.splitlines())
        super().__init__(
            epilog=f"examples:\n{indented}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # a new option must not break a script that shortened an old one
            **options,
        )

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"poolrs: error: {message}. See '{self.prog} --help'.\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")

    def tell(kind: str, message: object) -> None:
        print(f"poolrs: {kind}: {_with_flags(str(message), arguments)}", file=sys.stderr)

    try:
        with warnings.catch_warnings(), _exit_on_termination():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: tell("warning", message)
            arguments.run(arguments)
            if sys.stdout is not None:  # pythonw has none
                sys.stdout.flush()
    except (PoolrsError, ImportError) as error:
        tell("error", error)
        return 2
    except OSError as error:
        if _is_closed_pipe(error):
            # Python would complain again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        tell("error", _why_not_written(error))
        return 1
    except MemoryError as error:
        tell("error", f"Out of memory. {error}")
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _is_closed_pipe(error: OSError) -> bool:
    """Whether the reader of the output has gone, as `head` does."""
    if isinstance(error, BrokenPipeError):
        return True
    # Windows says only "invalid argument", as it does for other faults.
    is_possible = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
    try:
        return is_possible and stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)
    except (AttributeError, OSError):
        return False


def _why_not_written(error: OSError) -> str:
    reason = str(error.strerror or error).rstrip(".")
    may_be_locked = sys.platform == "win32" and isinstance(error, PermissionError)
    fix = " If it is open in another program, close it there." if may_be_locked else ""
    return f"Cannot write {error.filename or 'the output'}: {reason}.{fix}"


def _parser() -> _Parser:
    parser = _Parser(
        prog="poolrs",
        description="Recover an individual-level curve from pooled lab specimens.",
        examples=_EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=f"poolrs {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in COMMANDS:
        summary = (module.__doc__ or "").partition("\n")[0]
        command = commands.add_parser(
            module.__name__.rpartition(".")[2],
            help=summary,
            description=summary,
            examples=module.EXAMPLES,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _with_flags(message: str, arguments: argparse.Namespace) -> str:
    """Respell the Python options in a message, such as missing="drop", as this command's flags."""

    def respell(found: re.Match[str]) -> str:
        name, value = found.groups()
        if name not in arguments:
            return found[0]
        option = f"--{name.replace('_', '-')}"
        if value[0] not in "{[":
            bare = re.fullmatch(r"""["']([\w-]+)["']""", value)
            # Command Prompt knows only double quotes.
            quoted = re.sub(r"""^'([^"]*)'$""", r'"\1"', value)
            return f"{option} {bare[1] if bare else quoted}"
        try:
            given = json.loads(value)
        except ValueError:
            return found[0]
        if isinstance(given, list):
            return " ".join([option, *map(_quoted, given)])
        listed = {key: each if isinstance(each, list) else [each] for key, each in given.items()}
        pairs = (f"{key}={','.join(map(str, values))}" for key, values in listed.items())
        return " ".join(f"{option} {_quoted(pair)}" for pair in pairs)

    message = re.sub(rf"gam_each\(\.\.\., (\w+=(?:{_VALUE}))\)", r"\1", message)
    message = re.sub(
        r"(?<=\s)([a-z_]+)=(?=[.,]?(?:\s|$))",
        lambda found: f"--{found[1].replace('_', '-')}" if found[1] in arguments else found[0],
        message,
    )
    return re.sub(rf"(?<![^\s(])([a-z_]+)=({_VALUE})", respell, message)


def _quoted(word: str) -> str:
    return word if re.fullmatch(r"[\w=,.+-]+", word) else f'"{word}"'


@contextmanager
def _exit_on_termination() -> Iterator[None]:
    """Turn a request to terminate into an exception, so that unfinished files are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    with ExitStack() as stack:
        # On Windows the request is Ctrl-Break, since SIGTERM ends a process without notice.
        for number in {signal.SIGTERM, getattr(signal, "SIGBREAK", signal.SIGTERM)}:
            previous = signal.signal(number, lambda *_: sys.exit(143))
            stack.callback(signal.signal, number, previous)
        yield
