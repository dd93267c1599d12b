"""Which files may be opened: DuckDB's own settings, applied as DuckDB applies them."""

import glob
import os
import re
from dataclasses import dataclass

from ..support.errors import DuckfdrError

_PLINK_ENDINGS = [end + packed for end in (".bim", ".fam", ".psam", ".pvar") for packed in ("", ".zst")]
_confinements: list["Access"] = []


@dataclass(frozen=True)
class Access:
    anywhere: bool
    directories: list[str]
    paths: list[str]

    def allows(self, path: str) -> bool:
        if self.anywhere:
            return True
        real = os.path.realpath(path)
        inside = (
            os.path.join(real, "").startswith(os.path.join(os.path.realpath(d), "")) for d in self.directories
        )
        return any(inside) or real in map(os.path.realpath, self.paths)


def confine(directories: list[str]) -> None:
    """Hold this whole process to some folders for good, whatever settings a query claims to have."""
    _confinements.append(Access(False, directories, []))


def is_allowed(path: str, access: Access) -> bool:
    return "\0" not in path and all(rule.allows(path) for rule in (access, *_confinements))


def sample_file(path: str) -> str | None:
    """A BGEN's .sample: of the same name, or else the only one in its folder, as for a file per chromosome."""
    own = os.path.splitext(path)[0] + ".sample"
    others = glob.glob(os.path.join(glob.escape(os.path.dirname(path)), "*.sample"))
    return own if os.path.lexists(own) else others[0] if len(others) == 1 else None


def kinship_ids(path: str) -> list[str]:
    """The list of samples that PLINK, GCTA or SAIGE writes beside a kinship matrix, if it is there."""
    named = re.fullmatch(r"(.*\.(rel|grm|king|mtx))(\.(bin|gz|zst|sp))?", path, re.IGNORECASE)
    names = [named[1] + ending for ending in (".id", ".ids", ".sampleIDs.txt")] if named else []
    return list(filter(os.path.lexists, names))[:1]


def companions(path: str) -> list[str]:
    """The files beside a file that may be read along with it."""
    stem = os.path.splitext(path)[0]
    names = [path + ".tbi", path + ".csi", path + ".bgi", *(stem + end for end in _PLINK_ENDINGS)]
    listing = sample_file(path) if path.lower().endswith(".bgen") else None
    return [*filter(os.path.lexists, names), *filter(None, [listing]), *kinship_ids(path)]


def permitted(path: str, access: Access, directory: str = "") -> str:
    """The path to open, once it and the files that are read along with it are known to be allowed."""
    if re.match(r"[a-z0-9]+://", path):
        raise DuckfdrError(f"'{path}' is not a local file; download it first")
    path = os.path.join(directory, os.path.expanduser(path))

    def check(name: str) -> None:
        if not is_allowed(name, access):
            raise DuckfdrError(
                f"there is no permission to read '{name}': enable_external_access is off, "
                "and it is outside allowed_directories"
            )

    check(path)
    for name in companions(path):
        check(name)
    return path
