"""A bracketed root finder. Importing scipy.optimize for its own would add a third to start-up time."""

from collections.abc import Callable


def find_root(f: Callable[[float], float], a: float, b: float, tolerance: float = 1e-13) -> float:
    """Solve f = 0 between a and b, where f changes sign, by the Illinois method."""
    fa, fb = f(a), f(b)
    for step in range(200):
        if fa == 0:
            return a
        if fb == 0 or abs(b - a) <= tolerance * max(abs(a), abs(b)):
            break
        c = b - fb * (b - a) / (fb - fa)
        if c == b:
            break
        if not min(a, b) < c < max(a, b) or step % 8 == 7:
            c = (a + b) / 2
        fc = f(c)
        a, fa = (b, fb) if (fc > 0) != (fb > 0) else (a, fa / 2)
        b, fb = c, fc
    return b
