"""The `psimbo` command. Each subcommand imports what it needs, so that --help answers at once."""

import argparse
import gc
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from psimbo.errors import InputError, Interrupted, MachineFault


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    args, rest = parser.parse_known_args(arguments)
    if rest and args.run is not _reproduce:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    args.snakemake = rest
    gc.set_threshold(100_000)  # what imports and files make is here to stay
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
    parser = argparse.ArgumentParser(
        prog="psimbo", description="A benchmark suite for online optimization of microgrids."
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Any, directory: bool = False) -> argparse.ArgumentParser:
        name, text = run.__name__.lstrip("_"), run.__doc__
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(run=run)
        if directory:
            place = "where results/ and paper_figures/ are (default: here)"
            sub.add_argument(
                "--directory", "-d", type=Path, default=Path(), metavar="DIR", help=place
            )
        return sub

    sub = command(_reproduce, directory=True)
    sub.add_argument("--quick", action="store_true", help="use the small configuration")
    sub.add_argument("--configfile", "--configfiles", nargs="+", action="extend", default=[],
                     metavar="FILE",
                     help="merged over the defaults; or a shipped one, as `stress`")  # fmt: skip
    sub.add_argument("--profile", action="append", default=[],
                     help="a Snakemake profile; `local` and `slurm` are shipped")  # fmt: skip
    command(_verify, directory=True)
    command(_expect, directory=True)
    sub = command(_pack, directory=True)
    sub.add_argument("--out", type=Path, default=Path("psimbo-artifact.tar.gz"), metavar="FILE")
    _reading(command(_profiles))
    sub = command(_network)
    sub.add_argument("name", nargs="?", metavar="NAME",
                     help="a pandapower .json or OpenDSS .dss or .txt file, another network, or a "
                          "scenario (default: the configuration's scenarios)")  # fmt: skip
    sub.add_argument("--configfile", action="append", type=Path, default=[], metavar="FILE")
    sub = command(_compare)
    sub.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write")
    _reading(sub)
    _comparing(sub)
    return parser


def _reading(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("file", metavar="FILE", help="a CSV, TSV, xlsx or Parquet file, packed or not")
    add = sub.add_argument_group("reading the file").add_argument
    # fmt: off
    add("--column", dest="columns", action="append", metavar="NAME",
        help="a column to use; repeat for more (default: all that hold numbers)")
    add("--time-column", metavar="NAME", help="default: the first that holds dates")
    add("--sheet", metavar="NAME", help="default: the first that holds dates")
    add("--member", metavar="NAME", help="which file to read in a zip file that holds several")
    add("--encoding", metavar="NAME", help="such as cp1250 (default: detected)")
    add("--decimal", choices=[".", ","], metavar="MARK", help=". or , (default: detected)")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="default: detected")
    add("--timezone", metavar="ZONE", help="of times with no offset, such as Europe/Berlin")
    add("--interval", metavar="TIME", help="between rows that have no times, such as 1s or 15min")
    add("--total", dest="totals", action="append", metavar="NAME",
        help="a running total, of which compare uses the differences (default: detected)")
    add("--no-totals", dest="totals", action="store_const", const=[],
        help="no column is a running total")
    add("--max-gap", type=int, metavar="N", help="the longest gap that compare fills (default: 8)")
    add("--text-as-gap", action="store_true", help="treat text among numbers as missing")
    # fmt: on


def _comparing(sub: argparse.ArgumentParser) -> None:
    add = sub.add_argument_group("the microgrid").add_argument
    numbers: dict[str, Any] = {"type": float, "nargs": "+", "metavar": "X"}
    # fmt: off
    add("--scale", **numbers, help="multiply each column by this; negative for generation")
    add("--peak", type=float, metavar="X",
        help="first bring each column's largest magnitude to this (default: 10, unless --scale)")
    add("--lower", **numbers, help="the DERs' lower limits (default: the paper's)")
    add("--upper", **numbers, help="the DERs' upper limits (default: the paper's)")
    add("--reference", **numbers, help="the power wanted at each PCC (default: 30 38)")
    add("--scenario", type=Path, metavar="YAML", help="a file with any keys of a scenario")
    add("--upsample", type=int, metavar="N",
        help="interpolate to N steps a sample, which flatters predictive solvers (default: 1)")
    add("--seeds", type=int, default=10, metavar="N", help="random microgrids (default: 10)")
    add("--algorithm", dest="algorithms", action="append", metavar="NAME",
        help="a solver to run, or FILE.py:Class; repeat for more (default: five built-in ones)")
    add = sub.add_argument_group("the loop (default: an ideal one)").add_argument
    add("--delay", type=int, metavar="N", help="the age of a measurement, in steps")
    add("--delay-unknown", dest="delay_known", action="store_false", default=None,
        help="do not tell the solvers the delay")
    add("--told-delay", type=int, metavar="N", help="the delay that the solvers are told")
    add("--jitter", type=int, metavar="N", help="the most steps that a measurement is later still")
    add("--skew", type=int, metavar="N", help="steps by which the meter lags the units' reports")
    add("--period", type=int, metavar="N", help="the steps between two set-points")
    add("--loss", type=float, metavar="X", help="the share of measurements that are lost")
    add("--lag", type=float, metavar="X", help="the share of its last output that a device keeps")
    add("--model-error", type=float, metavar="X", help="the relative error of each sensitivity")
    # fmt: on


def _given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _reproduce(args: argparse.Namespace) -> int:
    """Run the workflow. Other options and targets go to Snakemake."""
    from psimbo.commands.reproduce import reproduce

    files = ["quick"] * args.quick + args.configfile
    return reproduce(args.directory, files, args.profile, args.snakemake)


def _verify(args: argparse.Namespace) -> int:
    """Compare the last run and every kept benchmark with the expected results. Exit 0 or 1."""
    from psimbo.commands.verify import verify

    return 0 if verify(args.directory) else 1


def _expect(args: argparse.Namespace) -> int:
    """Record results as the expected ones, in results/expected/ of a checkout."""
    from psimbo.commands.expected import record

    print(f"wrote {record(args.directory)}")
    return 0


def _pack(args: argparse.Namespace) -> int:
    """Pack the source, the lock and the results into one archive for deposit."""
    from psimbo.commands.pack import pack

    print(f"wrote {args.out}, with {pack(args.directory, args.out)} files and their checksums")
    return 0


def _profiles(args: argparse.Namespace) -> int:
    """Print a file's series as they were understood, as CSV in the file's own units."""
    from psimbo.commands.profiles import profiles
    from psimbo.io.measurements.options import ReadOptions

    profiles(args.file, _given(args, *ReadOptions.model_fields))
    return 0


def _network(args: argparse.Namespace) -> int:
    """Print a network's units and loads as they were understood, as CSV, and what was ignored."""
    from psimbo.commands.network import network

    network(args.name, args.configfile)
    return 0


def _compare(args: argparse.Namespace) -> int:
    """Rank the solvers with a file's series as the uncontrollable power."""
    from psimbo.commands.compare import compare
    from psimbo.io.measurements.options import ReadOptions

    signal = _given(args, *ReadOptions.model_fields, "scale", "peak", "upsample")
    overrides = _given(args, "lower", "upper", "reference")
    timing = ("delay", "delay_known", "told_delay", "jitter", "skew", "period")
    if loop := _given(args, *timing, "loss", "lag", "model_error"):
        overrides["loop"] = loop
    compare(args.file, signal, args.scenario, overrides, args.algorithms, args.seeds, args.out)
    return 0
