"""Reproduce the paper's design examples, as tables and plots.

  gr-polarlattice paper capacities
  gr-polarlattice paper --full --pictures pdf

Each table shows the paper's value beside ours. An interrupted run resumes from the checkpoints in
its output folder.
"""

import argparse
from pathlib import Path

PART_NAMES = "capacities, lattice, list, levels, sets, rates, designs, relay"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{PART_NAMES} (default: all)")
    parser.add_argument(
        "--full",
        action="store_true",
        help="simulate millions of frames and go up to n = 2^20; it takes many times longer",
    )
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("paper-results"),
        metavar="FOLDER",
        help="for the tables, plots and checkpoints (default: %(default)s)",
    )
    parser.add_argument(
        "--pictures", choices=("png", "pdf", "svg"), default="png", help="format (default: png)"
    )
    parser.add_argument("--seed", type=int, default=0, help="seed of the simulations (default: 0)")
    parser.add_argument("--workers", type=int, help="threads (default: every core)")


def run(args: argparse.Namespace) -> int:
    from .. import checks
    from ..progress import Task
    from ..simulation.paper import PARTS, Run, markdown
    from ..simulation.sweeps import MAX_WORKERS
    from ..storage import atomic_write

    for name in args.parts:
        if name not in PARTS:
            raise ValueError(f"{name!r} is no part of the paper; choose among {', '.join(PARTS)}")
    checks.whole("--seed", args.seed, 0, (1 << 64) - 1)
    if args.workers is not None:
        checks.whole("--workers", args.workers, 1, MAX_WORKERS)
    args.output.mkdir(parents=True, exist_ok=True)
    replaced = [name for name in args.parts or PARTS if (args.output / f"paper-{name}.md").exists()]
    settings = Run(args.output, args.full, args.seed, args.workers, args.pictures)
    for name in dict.fromkeys(args.parts or PARTS):
        with Task(f"computing the part {name!r}").running():
            section = PARTS[name](settings)
        text = markdown(section)
        print(text, flush=True)
        if section.picture:
            text += f"\n![{section.title}]({section.picture})\n"
        with atomic_write(args.output / f"paper-{name}.md") as file:
            file.write(text.encode())
    print(f"The tables and plots are in {args.output}")
    if replaced:
        print(f"Replaced the earlier results for: {', '.join(replaced)}")
    return 0
