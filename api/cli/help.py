"""`duckfdr help`: the functions, with the words of the manual, which is installed with the package."""

import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from functools import cache
from pathlib import Path

from ...support.errors import DuckfdrError
from .. import catalog

_MANUAL = Path(__file__).parents[2] / "docs"
# Where a function's other options and columns are described, by its family.
_ALSO = {
    "egenes": ["z_reg_fdr"],
    "shrinkage": ["ash", "z_reg_fdr"],
    "fine_mapping": ["fine_map", "study_data", "rem_pvalue", "qtl_scan"],
    "pvalues": [],
    "dependence": [],
    "safety": [],
}
_STUDY_PAGES = ["study_data", "rem_pvalue", "qtl_scan"]
_LINK = re.compile(r"\[([^]]*)\]\(([^)#]*)[^)]*\)")


def _plain(text: str) -> str:
    return _LINK.sub(r"\1", text).replace("`", "").replace("\\|", "|")


@cache
def _pages() -> dict[str, str]:
    return {path.stem: path.read_text("utf-8") for path in sorted(_MANUAL.glob("reference/*/*.md"))}


def _rows(page: str, heading: str) -> Iterator[list[str]]:
    """Those of the tables whose first column has this heading."""
    for table in re.findall(rf"^\| {heading} \|.*\n.*\n((?:\|.*\n)*)", page, re.MULTILINE):
        yield from (
            [cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]] for line in table.splitlines()
        )


@cache
def page_of(name: str) -> str:
    """Among its family's, the one that has the function in its title, or else that calls it most."""

    def weight(stem: str) -> tuple[bool, int, int]:
        page = _pages()[stem]
        return (
            name in re.findall(r"\w+", page.partition("\n")[0]),
            len(re.findall(rf"`{name}[(`]", page)),
            page.count(f"{name}("),
        )

    return max(
        sorted(path.stem for path in _MANUAL.glob(f"reference/{catalog.family_of()[name]}/*.md")), key=weight
    )


def _meaning(word: str, name: str, heading: str) -> str:
    """From the first row of a table that names it."""
    for page in (page_of(name), *_ALSO.get(catalog.family_of()[name], _STUDY_PAGES)):
        for row in _rows(_pages()[page], heading):
            if word in re.findall(r"\w+", " ".join(re.findall("`[^`]*`", row[0]))):
                return _plain(row[-1])
    return ""


def _entries(entries: Iterable[tuple[str, str]], room: int, indent: int) -> Iterator[str]:
    for name, text in entries:
        head = f"  {name}".ljust(indent - 2) + "  "
        if len(head) > indent or not text:
            yield textwrap.fill(head.rstrip(), room, subsequent_indent="  ")
            head = " " * indent
        yield from textwrap.wrap(text, room, initial_indent=head, subsequent_indent=" " * indent)


def overview(room: int) -> str:
    questions: dict[str, str] = {}
    for row in _rows((_MANUAL / "guides/choosing.md").read_text("utf-8"), "You have"):
        for _, target in _LINK.findall(row[-1]):
            questions.setdefault(Path(target).stem, row[1])
    groups = defaultdict[str, list[catalog.Macro]](list, {question: [] for question in questions.values()})
    for macro in catalog.public().values():
        groups[questions.get(page_of(macro.name), "Your own files, as tables")].append(macro)
    lines = ["What do you want? `duckfdr help NAME` describes one function."]
    for question, macros in groups.items():
        macros.sort(
            key=lambda macro: (macro.name != page_of(macro.name), macro.name.endswith("_fit"), macro.name)
        )
        entries = ((macro.name, macro.description) for macro in macros)
        lines += ["", textwrap.fill(_plain(question), room), *_entries(entries, room, 24)] if macros else []
    return "\n".join(lines)


def columns_of(name: str) -> list[str]:
    """Those that its UDF declares, or else those that its page lists."""
    for udf in catalog.udfs():
        if udf.function == name and udf.kind in ("stream", "rows") and "_duckfdr_" not in udf.columns:
            return [column.split()[0] for column in udf.columns.split(",")]
    page = _pages()[page_of(name)]
    rows = _rows(page.partition("\n## ")[0], "Column") if name in page.partition("\n")[0] else []
    return [word for row in rows for word in re.findall(r"\w+", row[0]) if word != "to"]


def describe(name: str, room: int) -> str:
    if (macro := catalog.public().get(name := name.lower().removesuffix("()"))) is None:
        near = get_close_matches(name, catalog.public(), 1)
        raise DuckfdrError(
            f"There is no function {name}. "
            + (f"Did you mean {near[0]}?" if near else "`duckfdr help` lists them.")
        )
    stem, columns = page_of(name), dict[str, list[str]]()
    options = [
        (f"{option} := {default}", _meaning(option, name, "Option"))
        for option, default in macro.defaults.items()
    ]
    for column in columns_of(name):
        columns.setdefault(_meaning(column, name, "Column"), []).append(column)
    [path] = _MANUAL.glob(f"reference/*/{stem}.md")
    sections = {
        f"{name}({', '.join(macro.required + ['...'] * bool(options))})": [
            textwrap.fill(macro.description, room)
        ],
        "Example": textwrap.wrap(
            macro.example + ";", room, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False
        ),
        "Options": list(_entries(options, room, 28)),
        "Columns": list(_entries(((", ".join(names), text) for text, names in columns.items()), room, 28)),
        "Manual": [f"  {path}"],
    }
    return "\n\n".join("\n".join([title, *lines]) for title, lines in sections.items() if lines)


def help_text(topic: str | None, room: int) -> str:
    return describe(topic, min(room, 120)) if topic else overview(min(room, 120))
