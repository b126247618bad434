"""The recorded scores: what a new run is held to, and the tables that are made from them."""

import json
import math
import re
from pathlib import Path
from typing import Any, TypeAlias

Score: TypeAlias = dict[str, Any]

FILE = Path(__file__).with_name("record.json")
ROOT = Path(__file__).parents[2]
PAGES = {ROOT / "README.md": False, ROOT / "docs" / "applications.md": True}  # is it in full?
SLACK = 1.2
_TABLE = re.compile(r"^\| job \|.*?\n(?=\n)", re.M | re.S)


def read() -> dict[str, Score]:
    return dict(json.loads(FILE.read_text("utf-8")))


def write(scores: dict[str, Score]) -> None:
    FILE.write_text(json.dumps(scores, indent=1, ensure_ascii=False) + "\n", "utf-8")
    for page in PAGES:
        page.write_text(with_table(page, scores), "utf-8")


def complaints(score: Score, recorded: Score | None) -> list[str]:
    found = []
    if score["false_statuses"]:
        found.append(f"{score['false_statuses']} of its statuses are false: {score['statuses']}")
    if recorded is None:
        return [*found, "it has no record"]
    ours = score["ours"]
    before = recorded["ours"]
    if ours["missed"] > before["missed"]:
        found.append(f"it misses the quality {ours['missed']} times, for {before['missed']}")
    counts = {
        "to equal quality": (ours["simulations"], before["simulations"]),
        "to its end": (score["to_the_end"], recorded["to_the_end"]),
    }
    for measure, (now, then) in counts.items():
        if now and then and now > SLACK * then:
            found.append(f"it takes {now} simulations {measure}, for {then}")
    return found


def with_table(page: Path, scores: dict[str, Score]) -> str:
    """The text of a page, with its table of jobs made anew."""
    return _TABLE.sub(lambda _: table(scores, PAGES[page]), page.read_text("utf-8"), count=1)


def table(scores: dict[str, Score], full: bool) -> str:
    heading = ["job", "modulopt", "its field's optimiser"]
    if full:
        heading += ["instances", "modulopt, to its end", "N1CV2's own time"]
    rows = [heading, len(heading) * ["---"], *(_row(*item, full) for item in scores.items())]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _row(title: str, score: Score, full: bool) -> list[str]:
    """The better count is bold. A short row has only the best peer."""
    peers = sorted(score["peers"].items(), key=lambda peer: _rank(peer[1]))
    leads = _rank(score["ours"]) < _rank(peers[0][1])
    theirs = [
        f"{_count(count, score['instances'], bold=place == 0 and not leads)}, {name}"
        for place, (name, count) in enumerate(peers if full else peers[:1])
    ]
    row = [title, _count(score["ours"], score["instances"], bold=leads), "; ".join(theirs)]
    if not full:
        return row
    seconds = f"{score['own_seconds']} s" if score["own_seconds"] else ""
    return [*row, str(score["instances"]), f"{score['to_the_end']:.0f}", seconds]


def _rank(count: Score) -> tuple[int, float]:
    return count["missed"], count["simulations"] or math.inf


def _count(count: Score, instances: int, bold: bool) -> str:
    if count["simulations"] is None:
        return "never"
    number = f"**{count['simulations']:.0f}**" if bold else f"{count['simulations']:.0f}"
    return f"{number} (misses {count['missed']} of {instances})" if count["missed"] else number
