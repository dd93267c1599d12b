"""Whether outliers have cost a permutation test its power.

In some resamples a rare allele meets an outlying sample. Those maxima are huge, and a true effect must beat them.
"""

import numpy as np

# Normal noise never needs a threshold below Bonferroni's, so one this many times lower is the work of outliers.
TIMES_STRICTER = 10
# With fewer such phenotypes, the study as a whole loses only a few points of power.
_LEAST_SHARE = 0.1


def count_hampered(thresholds: np.ndarray, tests: np.ndarray, level: float) -> int:
    """The phenotypes whose family-wise threshold at `level` is set by outliers, or 0 if they are too few to matter."""
    bonferroni = level / np.maximum(tests, 1)
    hampered = int(np.count_nonzero(TIMES_STRICTER * thresholds < bonferroni))
    return hampered if hampered >= _LEAST_SHARE * np.count_nonzero(tests) else 0
