"""Tests for dependence of any shape: the statistics."""
