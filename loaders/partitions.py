"""Hive's partitions: folders named like tissue=liver, each of which gives its files a column."""

from urllib.parse import unquote

NULLS = ["NULL", "__HIVE_DEFAULT_PARTITION__"]


def partitions(path: str) -> dict[str, str]:
    folders = (folder.split("=") for folder in path.split("/")[:-1])
    return {parts[0]: unquote(parts[1]) for parts in folders if len(parts) == 2 and parts[0]}
