"""Learn each model of the zoo from its tables, and compare its forecasts with true runs."""

import argparse
import tempfile
from pathlib import Path

from abms.errors import unknown
from benchmarks.zoo.judge import CommandFailed, judge
from benchmarks.zoo.models import MODELS


def main() -> int:
    """Print a line for each model. The exit status is 1 if any fails."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.zoo", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"by default all of: {', '.join(MODELS)}"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="of the true runs")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the tables and runs there")
    parser.add_argument("--seconds", metavar="N", help="a time limit for each training")
    parser.add_argument("--head", help="in place of the default one")
    options = parser.parse_args()
    settings = {"--training.seconds": options.seconds, "--model.head": options.head}
    flags = [f"{flag}={value}" for flag, value in settings.items() if value]
    names = options.names or list(MODELS)
    for name in names:
        if name not in MODELS:
            parser.error(str(unknown("model", name, MODELS)))

    failed = []
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            folder = options.keep / name if options.keep else Path(scratch)
            folder.mkdir(parents=True, exist_ok=True)
            try:
                passed, text = judge(MODELS[name], options.seed, folder, flags)
            except CommandFailed as error:
                passed, text = False, str(error)
        print(f"{'pass' if passed else 'FAIL'} {name}: {text}", flush=True)
        if not passed:
            failed.append(name)
    tally = f"{len(names) - len(failed)} of {len(names)} pass"
    print("; not ".join([tally, *failed]))
    return 1 if failed else 0


if __name__ == "__main__":
    raise SystemExit(main())
