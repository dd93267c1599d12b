"""Distributions of a causal variant's mean z."""

from ordinary import Shape

# With few effects near zero. One normal fails on these.
AWAY_FROM_ZERO: dict[str, Shape] = {
    "uniform on 3.5 to 8.7": lambda rng, count: rng.uniform(3.5, 8.7, count),
    "all 4": lambda rng, count: 4.0 * rng.choice([-1, 1], count),
    "all 3": lambda rng, count: 3.0 * rng.choice([-1, 1], count),
    "4 or 15": lambda rng, count: rng.choice([4.0, 15.0], count),
    "log-normal about 5": lambda rng, count: 5 * rng.lognormal(0, 0.5, count),
    "3 plus an exponential of mean 2": lambda rng, count: 3 + rng.exponential(2, count),
}
NORMAL: dict[str, Shape] = {
    "normal, sd 6.2": lambda rng, count: rng.normal(0, 6.2, count),
    "normal, sd 2.5": lambda rng, count: rng.normal(0, 2.5, count),
}
PEAKED: dict[str, Shape] = {
    "Laplace, scale 4": lambda rng, count: rng.laplace(0, 4, count),
    "3 times a t with 2 df": lambda rng, count: 3 * rng.standard_t(2, count),
}
SHAPES = AWAY_FROM_ZERO | NORMAL | PEAKED
