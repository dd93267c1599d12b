"""What the validation scripts share: tables in Markdown, and checks that set the exit status."""

import sys

import numpy as np

_failures: list[str] = []


def header(title: str, *columns: str) -> None:
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")


def row(*cells: object) -> None:
    print("| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |", flush=True)


def check(holds: object, claim: str) -> None:
    if not holds:
        _failures.append(claim)


def fdp(called: np.ndarray, true: np.ndarray) -> float:
    """The false discovery proportion."""
    return float(np.sum(called & ~true) / max(np.sum(called), 1))


def standard_error(values: object) -> float:
    return float(np.std(values, ddof=1) / np.sqrt(np.size(values)))


def finish() -> None:
    print("\n" + ("\n".join(f"FAILED: {claim}" for claim in _failures) or "Every check holds."))
    sys.exit(bool(_failures))
