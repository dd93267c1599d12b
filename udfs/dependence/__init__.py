"""Tests for dependence of any shape: arguments in, columns out."""
