"""Figures of duckfdr's results. Needs the [plot] extra."""

from .api.plots.figures import ash_diagnostics, discoveries, manhattan, noise, qq, rank_cover

__all__ = ["ash_diagnostics", "discoveries", "manhattan", "noise", "qq", "rank_cover"]
