"""A job's progress bar, on a terminal or in a notebook."""

import sys
import time
from typing import Any

_QUIET_SECONDS = 2  # a bar that would only flash is not drawn
_STEPS = 1000
_LAYOUT = "{desc} {percentage:3.0f}% {bar} {remaining} left"


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    def __init__(self, function: str) -> None:
        self._function = function
        self._started = time.monotonic()
        self._bar: Any = None

    def show(self, share: float) -> None:
        steps = int(_STEPS * share)
        if self._bar is not None:
            self._bar.update(max(0, steps - self._bar.n))
        elif _is_watched() and time.monotonic() - self._started > _QUIET_SECONDS:
            from tqdm import tqdm

            self._bar = tqdm(
                desc=self._function, total=_STEPS, initial=steps, leave=False, bar_format=_LAYOUT
            )

    def hide(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
