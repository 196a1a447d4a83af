"""Prints each part's table and, with --write, puts it between its markers in the docs."""

import argparse
import re
from importlib import import_module
from pathlib import Path

from backfeed.optimizer.warm_up import warm_up
from benchmarks.common import NoReferenceData

PAGES = {
    "performance": {
        "commands": "commands",
        "towns": "commands",
        "workbench": "commands",
        "utility": "utility",
        "par": "plans",
        "storms": "growth",
        "bounds": "plans",
        "town": "plans",
        "feeders": "plans",
        "steps": "plans",
        "cold_load": "plans",
        "solvers": "plans",
        "model_gains": "plans",
        "power_flow": "power_flow",
        "growth": "growth",
        "horizon": "growth",
        **dict.fromkeys(["years", "cineldi", "contingencies"], "studies"),
        **dict.fromkeys(["placements", "town_budgets"], "investment"),
        **dict.fromkeys(["phase_errors", "phase_speed"], "three_phase"),
        "fault_speed": "power_flow",
        "class_speed": "drills",
    },
    "field": {"storm": "plans"},
    "guides/storms": {"estimates": "growth"},
    "papers": dict.fromkeys(
        ["open_points", "yun", "ahmadi", "qiao", "pick_up", "yang_errors", "yang", "multi_step"], "papers.tables"
    ),
}


def main() -> None:
    parts = {part: (page, module) for page, own in PAGES.items() for part, module in own.items()}
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help=f"pages ({', '.join(PAGES)}) or parts ({', '.join(parts)}); all if none"
    )
    parser.add_argument("--write", action="store_true", help="update the docs")
    options = parser.parse_args()
    if unknown := set(options.parts) - parts.keys() - PAGES.keys():
        parser.error(f"there is no part {unknown.pop()!r}")
    warm_up()
    for part, (page, module) in parts.items():
        if options.parts and not {part, page} & set(options.parts):
            continue
        try:
            table = getattr(import_module(f"benchmarks.{module}"), part)()
        except NoReferenceData as reason:
            print(f"{part}: skipped, since {reason}\n")
            continue
        print(f"{part}\n\n{table}\n", flush=True)
        if options.write:
            _replace(next((Path(__file__).parent.parent / "docs").rglob(f"{page}.md")), part, table)


def _replace(page: Path, part: str, table: str) -> None:
    pattern = re.compile(f"(<!-- {part} -->\n).*?(<!-- end -->)", re.DOTALL)
    page.write_text(pattern.sub(lambda match: f"{match[1]}{table}\n{match[2]}", page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
