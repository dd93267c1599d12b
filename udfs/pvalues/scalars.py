"""The special functions that SQL lacks. The macros have checked the arguments."""

import math

import numpy as np
from scipy import special


def p_from_z(z: np.ndarray) -> np.ndarray:
    return special.erfc(np.abs(z) / math.sqrt(2))


def neg_log10_p_from_z(z: np.ndarray) -> np.ndarray:
    x = np.abs(z) / math.sqrt(2)
    return np.where(x < 1, -np.log1p(-special.erf(x)), x * x - np.log(special.erfcx(x))) / math.log(10)


def z_from_log_p(log_p: np.ndarray) -> np.ndarray:
    near_one = math.sqrt(2) * special.erfinv(-np.expm1(log_p))
    return np.abs(np.where(log_p > -1, near_one, special.ndtri_exp(log_p - math.log(2))))


def gamma_tail(shape: np.ndarray, x: np.ndarray) -> np.ndarray:
    return special.gammaincc(shape, x)
