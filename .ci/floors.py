"""Print the lowest version of each dependency that pyproject.toml allows, as pip takes them."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
print(*(requirement.split(",")[0].replace(">=", "==") for requirement in project["dependencies"]))
