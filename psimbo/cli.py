"""Parse the command line of `psimbo`, and call the subcommand.

Each subcommand imports its modules only when it runs, so that --help answers at once.
"""

import argparse
import gc
import inspect
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from psimbo.errors import InputError, Interrupted, MachineFault


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand, and return the exit code.

    The code is 0 for success, 1 for a failed run or check, 2 for bad input, and 128 plus the
    signal's number after a signal.
    """
    parser = _parser()
    args, rest = parser.parse_known_args(arguments)
    if rest and args.run is not _reproduce:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    args.snakemake = rest
    # Imports and file reading create many objects that never become garbage, so run the garbage
    # collector less often.
    gc.set_threshold(100_000)
    from psimbo.runner import stopping

    starts_processes = args.run in (_reproduce, _compare)
    handlers = stopping.interrupt_on(stopping.SIGNALS if starts_processes else ())
    try:
        return int(args.run(args))
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
    except MachineFault as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except BrokenPipeError:  # as with `psimbo profiles FILE | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        print(f"error: {error}. Check the path and its permissions.", file=sys.stderr)
    except KeyboardInterrupt as stop:
        return stop.exit_code if isinstance(stop, Interrupted) else 130
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    return 2


def _parser() -> argparse.ArgumentParser:
    """Build the parser of all subcommands. The manual's command reference is generated from it."""
    parser = argparse.ArgumentParser(
        prog="psimbo", description="A benchmark suite for online optimization of microgrids."
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Any, directory: bool = False) -> argparse.ArgumentParser:
        """Add a subcommand that calls `run`. Its name and help come from that function."""
        name, text = run.__name__.lstrip("_"), inspect.getdoc(run) or ""
        summary = text.partition("\n\n")[0]
        sub = commands.add_parser(name, help=summary, description=text, allow_abbrev=False)
        sub.set_defaults(run=run)
        if directory:
            place = "the folder of results/ and paper_figures/ (default: the current folder)"
            sub.add_argument(
                "--directory", "-d", type=Path, default=Path(), metavar="DIR", help=place
            )
        return sub

    # fmt: off
    add = command(_reproduce, directory=True).add_argument
    add("--quick", action="store_true", help="use the small shipped configuration `quick`")
    add("--configfile", "--configfiles", nargs="+", action="extend", default=[], metavar="FILE",
        help="YAML files to merge over the default configuration, or names of shipped "
             "configurations such as `stress`")
    add("--profile", action="append", default=[],
        help="the folder of a Snakemake profile, or the shipped profile `local` or `slurm`")
    command(_verify, directory=True)
    command(_expect, directory=True)
    add = command(_pack, directory=True).add_argument
    add("--out", type=Path, default=Path("psimbo-artifact.tar.gz"), metavar="FILE",
        help="the archive to write (default: psimbo-artifact.tar.gz)")
    _add_reading_options(command(_profiles))
    add = command(_network).add_argument
    add("name", nargs="?", metavar="NAME",
        help="a pandapower .json file, an OpenDSS .dss or .txt file, or the name of a network or "
             "of a scenario (default: the configuration's scenarios that have a feeder)")
    add("--configfile", action="append", type=Path, default=[], metavar="FILE",
        help="a YAML file to merge over the default configuration, or the name of a shipped "
             "configuration; may be repeated")
    sub = command(_compare)
    sub.add_argument("--out", type=Path, required=True, metavar="DIR",
                     help="the folder for the tables, the plots and the report")
    # fmt: on
    _add_reading_options(sub)
    _add_comparison_options(sub)
    return parser


def _add_reading_options(sub: argparse.ArgumentParser) -> None:
    """Add the measurement file, and a flag for each field of `ReadOptions`."""
    # fmt: off
    sub.add_argument("file", metavar="FILE",
                     help="a CSV, TSV, xlsx or Parquet file, which may be compressed")
    add = sub.add_argument_group("reading the file").add_argument
    add("--column", dest="columns", action="append", metavar="NAME",
        help="a column to use; may be repeated (default: every column of numbers)")
    add("--time-column", metavar="NAME",
        help="the column with the time stamps (default: the first column that holds dates)")
    add("--sheet", metavar="NAME",
        help="the sheet of an xlsx file to read (default: the first sheet that holds dates)")
    add("--member", metavar="NAME", help="the file to read in a zip file that holds several")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1250 (default: detected)")
    add("--decimal", choices=[".", ","], metavar="MARK",
        help="the decimal mark, which is a point or a comma (default: detected)")
    add("--date-order", choices=["dmy", "mdy", "ymd"],
        help="the order of day, month and year in the dates (default: detected)")
    add("--timezone", metavar="ZONE",
        help="the time zone of stamps that have no UTC offset, such as Europe/Berlin")
    add("--interval", metavar="TIME",
        help="the time between rows that have no time stamps, such as 1s or 15min")
    add("--total", dest="totals", action="append", metavar="NAME",
        help="a column that is a running total, which `compare` replaces by the differences of "
             "successive values; may be repeated (default: detected)")
    add("--no-totals", dest="totals", action="store_const", const=[],
        help="treat no column as a running total")
    add("--max-gap", type=int, metavar="N",
        help="the longest gap that `compare` fills, in samples (default: 8)")
    add("--text-as-gap", action="store_true",
        help="treat text in a column of numbers as a missing value, and not as an error")
    # fmt: on


def _add_comparison_options(sub: argparse.ArgumentParser) -> None:
    """Add the flags of `psimbo compare` that describe the microgrid and the loop."""
    add = sub.add_argument_group("the microgrid").add_argument
    numbers: dict[str, Any] = {"type": float, "nargs": "+", "metavar": "X"}
    # fmt: off
    add("--scale", **numbers,
        help="the factor by which to multiply all columns, or one factor for each column; use a "
             "negative factor for generation")
    add("--peak", type=float, metavar="X",
        help="scale each column to this largest magnitude, before --scale is applied (default: 10 "
             "if --scale is not given)")
    add("--lower", **numbers,
        help="the lower limit of all DERs' set-points, or one for each DER (default: the paper's)")
    add("--upper", **numbers,
        help="the upper limit of all DERs' set-points, or one for each DER (default: the paper's)")
    add("--reference", **numbers,
        help="the power to track at each point of common coupling (default: 30 38)")
    add("--scenario", type=Path, metavar="YAML",
        help="a YAML file with keys of a scenario, which the other flags override")
    add("--upsample", type=int, metavar="N",
        help="interpolate to N steps for each sample; the smoother signal favours predictive "
             "solvers (default: 1)")
    add("--seeds", type=int, default=10, metavar="N",
        help="the number of random microgrids to simulate (default: 10)")
    add("--algorithm", dest="algorithms", action="append", metavar="NAME",
        help="a built-in solver to run, or your own as FILE.py:Class; may be repeated (default: "
             "pogd, pcbw, psimbo, psimbo_aw and forecast)")
    add = sub.add_argument_group("faults of the control loop (default: none)").add_argument
    add("--delay", type=int, metavar="N",
        help="the age of a measurement when the solver gets it, in steps")
    add("--delay-unknown", dest="delay_known", action="store_false", default=None,
        help="do not tell the solvers the delay")
    add("--told-delay", type=int, metavar="N",
        help="the delay that the solvers are told, in steps (default: the true delay)")
    add("--jitter", type=int, metavar="N",
        help="the largest random delay that is added to --delay, in steps")
    add("--skew", type=int, metavar="N",
        help="the number of steps by which the meter's samples are older than the DERs' reports")
    add("--period", type=int, metavar="N", help="the steps for which each set-point is held")
    add("--loss", type=float, metavar="X",
        help="the share of the measurements that are lost, from 0 to below 1")
    add("--lag", type=float, metavar="X",
        help="the pole of the DERs' first-order response, from 0 (immediate) to below 1")
    add("--model-error", type=float, metavar="X",
        help="the relative error of each sensitivity in the solvers' model")
    # fmt: on


def _given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return the values of the named options, leaving out those that are None."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _reproduce(args: argparse.Namespace) -> int:
    """Run the benchmark workflow, which writes the tables, the figures and the report.

    Only results that are missing or out of date are computed. Any other option or target, such as
    `--cores 4`, `--dry-run` or `paper`, is passed on to Snakemake.
    """
    from psimbo.commands.reproduce import reproduce

    files = ["quick"] * args.quick + args.configfile
    return reproduce(args.directory, files, args.profile, args.snakemake)


def _verify(args: argparse.Namespace) -> int:
    """Compare the tables of the last run, and of every stored benchmark, with the expected results.

    The exit code is 0 if all tables agree within the tolerances, and 1 otherwise.
    """
    from psimbo.commands.verify import verify

    return 0 if verify(args.directory) else 1


def _expect(args: argparse.Namespace) -> int:
    """Record the last run's tables as the expected results.

    The run must be of a shipped configuration. The tables are copied into results/expected/, so
    this command works only in a checkout.
    """
    from psimbo.commands.expected import record

    print(f"wrote {record(args.directory)}")
    return 0


def _pack(args: argparse.Namespace) -> int:
    """Pack the source, the pinned requirements and the results into one archive.

    The archive includes a checksum of every file, and is meant for deposit in a repository.
    """
    from psimbo.commands.pack import pack

    print(f"wrote {args.out}, with {pack(args.directory, args.out)} files and their checksums")
    return 0


def _profiles(args: argparse.Namespace) -> int:
    """Print the time series of a measurement file as psimbo reads them.

    The output is CSV, in the file's units. Notes on what was assumed go to standard error.
    """
    from psimbo.commands.profiles import profiles
    from psimbo.io.measurements.options import ReadOptions

    profiles(args.file, _given(args, *ReadOptions.model_fields))
    return 0


def _network(args: argparse.Namespace) -> int:
    """Print the units and the loads of a network as psimbo reads them.

    The output is CSV. Notes on what was assumed or ignored go to standard error.
    """
    from psimbo.commands.network import network

    network(args.name, args.configfile)
    return 0


def _compare(args: argparse.Namespace) -> int:
    """Rank the solvers on your measured time series.

    The file's series become the uncontrollable power of random microgrids. The command prints a
    ranking by tracking error, and writes tables, plots and a report.
    """
    from psimbo.commands.compare import compare
    from psimbo.io.measurements.options import ReadOptions

    signal = _given(args, *ReadOptions.model_fields, "scale", "peak", "upsample")
    overrides = _given(args, "lower", "upper", "reference")
    timing = ("delay", "delay_known", "told_delay", "jitter", "skew", "period")
    if loop := _given(args, *timing, "loss", "lag", "model_error"):
        overrides["loop"] = loop
    compare(args.file, signal, args.scenario, overrides, args.algorithms, args.seeds, args.out)
    return 0
