"""The command line."""

import argparse
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import modulopt
from modulopt.cli import commands, linking, model, settings
from modulopt.cli.options import add_limits, add_solver, joined, number, positive_integer
from modulopt.files import vectors
from modulopt.quasi_newton.matrix.fused import absence

_EXIT_CODES = """exit codes:
  0  converged (for init: created)
  3  go on: run the next simulation
  4  stopped without converging
  1  error; the run is as it was
  2  wrong command line"""
_ONE_CHANGE = commands.init, commands.tell, commands.resume


def _add_problem(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the problem").add_argument
    add("x0", type=Path, help="the file of the starting point")
    add(
        "--format",
        choices=vectors.FORMATS,
        help="of x and g; by default npy, netcdf or text, like x0",
    )
    add("--size", type=positive_integer, metavar="N", help="the number of unknowns, as a check")
    meaning = "NetCDF: the unknowns; by default the floating-point variables but for coordinates"
    add("--variables", action="append", metavar="NAME,...", help=meaning)
    each: dict[str, Any] = {"action": "append", "metavar": "[NAME=]VALUE|FILE"}
    add("--lower", **each, help="lower bounds; give it once for each NetCDF variable")
    add("--upper", **each, help="upper bounds")
    add(
        "--constraint",
        action="append",
        metavar="FILE:LOWER:UPPER",
        help="limits on a·x, where FILE has a in the form of x0; an empty limit is none",
    )
    add(
        "--nonlinear",
        action="append",
        metavar="LOWER:UPPER",
        help="limits on a value of the model's, in c.txt; the first one's derivatives go in j1.*",
    )
    add("--scale", **each, help="each variable's typical change")
    add("--weights", type=Path, metavar="FILE", help="the weights w of a diagonal metric")
    add(
        "--partial-derivatives",
        action="store_true",
        help="the model writes df/dx, and not the metric's gradient (df/dx) / w",
    )


def _parser() -> argparse.ArgumentParser:
    layout: dict[str, Any] = {
        "epilog": _EXIT_CODES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    about = "Minimise a function that a program in any language computes, through files."
    parser = argparse.ArgumentParser(prog="modulopt", description=about, **layout)
    engine = f"on NumPy: {why}" if (why := absence()) else "with the C kernel"
    parser.add_argument("--version", action="version", version=f"{modulopt.__version__}, {engine}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(action: Callable[[argparse.Namespace], int], about: str) -> argparse.ArgumentParser:
        subparser = subparsers.add_parser(action.__name__, help=about, description=about, **layout)
        subparser.add_argument("directory", type=Path, help="the run directory")
        subparser.set_defaults(action=action)
        return subparser

    init = command(commands.init, "create a run directory, and write the first x")
    _add_problem(init)
    add_solver(init)

    tell = command(commands.tell, "take the answer of a simulation, and write the next x")
    tell.add_argument(
        "simulation", type=positive_integer, help="its number, which init or tell gave"
    )
    add = tell.add_mutually_exclusive_group().add_argument
    add("--f", type=number, metavar="VALUE")
    add("--f-file", type=Path, metavar="FILE", help="by default f.txt, in the run directory")
    add("--failed", action="store_true", help="the model cannot compute at this x")
    add("--stop", action="store_true", help="end the run with its best point")
    tell.add_argument("--g", type=Path, metavar="FILE", help="by default g.*, in the run directory")

    run = command(commands.run, "run the model at each x, until the end")
    run.usage = "%(prog)s [-h] [--failure-code N] directory -- MODEL [... {x} {f} {g} {simulation}]"
    meaning = "the exit code by which the model says that it cannot compute at x"
    run.add_argument("--failure-code", type=positive_integer, metavar="N", help=meaning)

    status = command(commands.status, "say where the run stands")
    status.add_argument("--json", action="store_true")

    add = command(commands.result, "write the best x, and say how good it is").add_argument
    add("--x", type=Path, metavar="FILE", help="by default result.*, in the run directory")
    add("--g", type=Path, metavar="FILE", help="also write g there")
    add("--weights", type=Path, metavar="FILE", help="n1cv2: also write each simulation's weight")
    add("--json", action="store_true")

    add_limits(command(commands.resume, "make an ended run go on, under new limits").add_argument)

    about = "print what a C or Fortran compiler needs to link libmodulopt"
    config = subparsers.add_parser("config", help=about, description=about, allow_abbrev=False)
    config.set_defaults(action=linking.config, directory=Path())
    for name, meaning in linking.MEANINGS.items():
        config.add_argument(
            f"--{name}", action="append_const", const=name, dest="wanted", help=meaning
        )
    return parser


def _split(words: list[str]) -> tuple[list[str], list[str]]:
    """Our words and the model's."""
    cut = words.index("--") if words[:1] == ["run"] and "--" in words else len(words)
    return joined(words[:cut]), words[cut + 1 :]


def main(arguments: Sequence[str] | None = None) -> int:
    own, command = _split(list(sys.argv[1:] if arguments is None else arguments))
    options = _parser().parse_args(own, argparse.Namespace(command=command))
    cause: object
    refused = False
    before = _generation(options.directory)
    try:
        with model.interruptible():
            return int(options.action(options))
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error.strerror or error
    except MemoryError as error:
        where = f"for {getattr(options, 'x0', options.directory)}. "
        cause = f"memory ran out {where * (not str(error).startswith('while'))}{error}".strip()
    except (ValueError, TypeError, ImportError) as error:
        cause, refused = error, isinstance(error, ValueError)  # perhaps as another is at work
    except KeyboardInterrupt:
        cause = "interrupted; the run can go on from its last simulation"
    commands.complain(cause)
    if options.action in _ONE_CHANGE and _generation(options.directory) != before and not refused:
        commands.complain(
            "the run had changed before that; once that is mended, status writes its files"
        )
        return 0 if options.action is commands.init else commands.code_of(options.directory)
    return commands.ERROR


def _generation(directory: Path) -> tuple[int, int] | None:
    """What changes whenever a run is saved. None if there is no run."""
    with suppress(OSError):
        (directory / settings.NAME).stat()
        saved = (directory / "state").stat()
        return saved.st_ino, saved.st_mtime_ns
    return None
