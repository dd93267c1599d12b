"""What users import and run."""

__version__ = "0.1.0"
