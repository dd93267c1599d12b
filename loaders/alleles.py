"""A variant's identity: which of another study's variants it is, and which way round its alleles are.

Every function that compares two studies goes through `match_sites`. Letters alone do not settle three cases: an A/T or
C/G variant reads the same on both strands; A>AT and AT>A are two variants; and one allele can belong to several.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from . import chromosomes

_BASES = "ACGT"
_UNKNOWN = -1
_NO_COMPLEMENT = -2
_CLEAR_MAF = 0.4  # below which a frequency tells the minor allele from the major
_CLOSE_AF = 0.2  # how far one variant's frequency usually moves between studies
_ERROR_RATE = 0.001  # the share of a table's SNPs that can break its convention through errors
_THIRD_ALLELES = 0.02  # the share of lone alleles that can belong to a variant which the reference lacks
_ENOUGH_SNPS = 20  # to show that a table always counts ALT
_POSITION_BITS = 40


class Match(IntEnum):
    SAME = 0
    SWAPPED = 1
    STRAND = 2
    AMBIGUOUS = 3
    ABSENT = 4


class Sites(NamedTuple):
    variant_id: pa.Array
    chrom: pa.Array
    pos: np.ndarray  # floats, with NaN for none
    effect: pa.Array
    other: pa.Array
    ref: pa.Array  # the genome's allele, where the table names it
    af: np.ndarray  # of the effect allele

    def take(self, rows: np.ndarray) -> "Sites":
        return Sites(*(column.take(rows) for column in self))


class Matches(NamedTuple):
    row: np.ndarray  # in the reference; -1 if absent
    kind: np.ndarray
    identified: np.ndarray  # whether that row is surely the same variant
    sign: np.ndarray  # -1 where the effect allele is the reference's other one; NaN if that cannot be told


class _Alleles(NamedTuple):
    """As numbers."""

    effect: np.ndarray
    other: np.ndarray
    ref: np.ndarray

    def take(self, rows: np.ndarray) -> "_Alleles":
        return _Alleles(*(column[rows] for column in self))

    def first(self) -> np.ndarray:
        """REF, or else the allele that would be REF if the table counted ALT."""
        return np.where(self.ref == _UNKNOWN, self.other, self.ref)


class _Letters:
    """What the alleles' numbers stand for. Each array ends in an entry for an unknown allele."""

    def __init__(self, texts: pa.Array) -> None:
        complements = pc.index_in(pa.array(list(_BASES[::-1])), texts).fill_null(_NO_COMPLEMENT).to_numpy()
        base = pc.index_in(texts, pa.array(list(_BASES))).fill_null(len(_BASES)).to_numpy()
        self._complement = np.append(np.append(complements, _NO_COMPLEMENT)[base], _UNKNOWN)
        self._length = np.append(pc.utf8_length(texts).to_numpy(), 0)
        self._initial = np.append(_numbered(pc.utf8_slice_codeunits(texts, 0, 1))[0][0], _UNKNOWN)

    def other_strand(self, alleles: _Alleles) -> _Alleles:
        return _Alleles(*(self._complement[column] for column in alleles))

    def is_palindrome(self, alleles: _Alleles) -> np.ndarray:
        return self._complement[alleles.effect] == alleles.other

    def is_indel(self, alleles: _Alleles) -> np.ndarray:
        """Such that either allele could be the genome's."""
        starts_alike = self._initial[alleles.effect] == self._initial[alleles.other]
        return starts_alike & (self._length[alleles.effect] != self._length[alleles.other])


class _Pairs(NamedTuple):
    """Rows of the two tables that share a place, and whose letters fit."""

    ours: np.ndarray
    theirs: np.ndarray
    sign: np.ndarray  # by the letters
    other_strand: np.ndarray
    palindrome: np.ndarray
    indel: np.ndarray
    alleles_known: np.ndarray  # of the four
    same_ref: np.ndarray
    refs_named: np.ndarray
    their_letters: np.ndarray

    @property
    def both_alleles(self) -> np.ndarray:
        """Whether each table has its second allele."""
        return self.alleles_known == 4

    def take(self, rows: np.ndarray) -> "_Pairs":
        return _Pairs(*(column[rows] for column in self))


def _numbered(*columns: pa.Array) -> tuple[list[np.ndarray], pa.Array]:
    """The same number for the same text in all columns, and the texts."""
    encoded = pc.dictionary_encode(pa.concat_arrays([column.cast(pa.string()) for column in columns]))
    numbers = encoded.indices.fill_null(_UNKNOWN).to_numpy().astype(np.int64)
    ends = np.cumsum([len(column) for column in columns])
    return np.split(numbers, ends[:-1]), encoded.dictionary


def _keys(ours: Sites, theirs: Sites) -> list[np.ndarray]:
    """Numbers for the places, if both have any, and otherwise for the ids. Negative ones match nothing."""
    names = [set(pc.unique(sites.chrom).drop_null().to_pylist()) for sites in (ours, theirs)]
    if not all(names) or np.isnan(ours.pos).all() or np.isnan(theirs.pos).all():
        return _numbered(ours.variant_id, theirs.variant_id)[0]
    known = sorted(names[1])
    found = chromosomes.match(names[0], names[1], lambda: chromosomes.may_be_human(names))

    def keys(sites: Sites, name_of: dict[str, str]) -> np.ndarray:
        numbers = np.array([*map(known.index, name_of.values()), _UNKNOWN])
        which = pc.index_in(sites.chrom, pa.array(list(name_of), pa.string()))
        chrom = numbers[which.fill_null(-1).to_numpy()]
        placed = (chrom >= 0) & (sites.pos >= 0) & (sites.pos < 2**_POSITION_BITS)
        pos = np.where(placed, sites.pos, 0).astype(np.int64)
        return np.where(placed, (chrom << _POSITION_BITS) + pos, _UNKNOWN)

    return [keys(ours, found), keys(theirs, {name: name for name in known})]


def _join(our_keys: np.ndarray, their_keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of rows with one key, in order."""
    order = np.argsort(their_keys, kind="stable")
    ranked = their_keys[order]
    first = np.searchsorted(ranked, our_keys, "left")
    counts = (np.searchsorted(ranked, our_keys, "right") - first) * (our_keys >= 0)
    ours = np.repeat(np.arange(len(our_keys)), counts)
    starts = np.cumsum(counts) - counts
    return ours, order[(first - starts)[ours] + np.arange(len(ours))]


def _letter_sign(ours: _Alleles, theirs: _Alleles) -> np.ndarray:
    """1 for the same order, -1 for the other, and 0 for other letters. An unknown second allele fits any."""
    we_lack = ours.other == _UNKNOWN
    they_lack = theirs.other == _UNKNOWN
    same = (ours.effect == theirs.effect) & (we_lack | they_lack | (ours.other == theirs.other))
    swapped = (they_lack | (ours.effect == theirs.other)) & (we_lack | (ours.other == theirs.effect))
    has_letters = (ours.effect >= 0) & (theirs.effect >= 0) & (ours.other != _NO_COMPLEMENT)
    return np.select([same, swapped], [1, -1], 0) * has_letters


def _pairs(ours: Sites, theirs: Sites) -> _Pairs:
    our_rows, their_rows = _join(*_keys(ours, theirs))
    texts = (ours.effect, ours.other, ours.ref, theirs.effect, theirs.other, theirs.ref)
    numbers, dictionary = _numbered(*map(pc.utf8_upper, texts))
    letters = _Letters(dictionary)
    our = _Alleles(*numbers[:3]).take(our_rows)
    their = _Alleles(*numbers[3:]).take(their_rows)
    turned = letters.other_strand(our)
    direct = _letter_sign(our, their)
    pairs = _Pairs(
        ours=our_rows,
        theirs=their_rows,
        sign=np.where(direct, direct, _letter_sign(turned, their)),
        other_strand=direct == 0,
        palindrome=letters.is_palindrome(our) | letters.is_palindrome(their),
        indel=letters.is_indel(our) | letters.is_indel(their),
        alleles_known=2 + (our.other != _UNKNOWN) + (their.other != _UNKNOWN),
        same_ref=np.where(direct, our.first(), turned.first()) == their.first(),
        refs_named=(our.ref != _UNKNOWN) & (their.ref != _UNKNOWN),
        their_letters=their.effect * (len(dictionary) + 1) + their.other,
    )
    # A lone allele fits too much, so the other strand is its last resort.
    fits_directly = np.bincount(our_rows[direct != 0], minlength=len(ours.pos)) > 0
    needless = pairs.indel | (fits_directly[our_rows] & ~pairs.both_alleles)
    return pairs.take((pairs.sign != 0) & ~(pairs.other_strand & needless))


def _is_common(broken: np.ndarray) -> bool:
    """Whether more SNPs break a convention than errors explain."""
    return bool(np.count_nonzero(broken) > _ERROR_RATE * len(broken))


def _frequency_sign(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """1 where both are clearly on one side of a half, -1 where they are clearly on opposite sides, and else 0."""
    clear = np.minimum(np.abs(ours - 0.5), np.abs(theirs - 0.5)) > 0.5 - _CLEAR_MAF
    return np.where(clear, np.sign((ours - 0.5) * (theirs - 0.5)), 0)


def _evidence(pairs: _Pairs, ours: Sites, theirs: Sites) -> np.ndarray:
    """That a pair is one variant, from clues of 1 for, -1 against or 0. Each outweighs all those after it."""
    snps = pairs.both_alleles & ~pairs.indel & ~pairs.palindrome
    by_ref = np.where(pairs.same_ref, 1, -1) * (pairs.indel & pairs.both_alleles)
    if _is_common(~pairs.same_ref[snps]):
        by_ref[:] = 0

    our_af = ours.af[pairs.ours]
    their_af = np.where(pairs.sign > 0, theirs.af[pairs.theirs], 1 - theirs.af[pairs.theirs])
    close = np.abs(our_af - their_af) <= _CLOSE_AF
    # A lone allele that is the reference's other one could be that of any variant in its place.
    may_be_another = pairs.indel | ((pairs.sign < 0) & ~pairs.palindrome)
    by_af = np.where(close, 1, np.minimum(_frequency_sign(our_af, their_af), 0) * may_be_another)

    our_ids = ours.variant_id.take(pairs.ours).cast(pa.string())
    same_id = pc.equal(our_ids, theirs.variant_id.take(pairs.theirs).cast(pa.string()))
    by_id = same_id.fill_null(False).to_numpy(zero_copy_only=False)

    in_doubt = pairs.indel | ~pairs.both_alleles
    clues = [
        by_ref * pairs.refs_named,
        by_af * in_doubt,
        by_id * in_doubt,
        by_ref * (np.count_nonzero(snps) >= _ENOUGH_SNPS),
    ]
    evidence = np.zeros(len(pairs.ours), np.int64)
    for clue in clues:
        evidence = 3 * evidence + clue.astype(np.int64)
    return evidence


def _best(pairs: _Pairs, evidence: np.ndarray) -> tuple[_Pairs, np.ndarray]:
    """For each of our rows, the first pair with the most evidence, and whether it is surely the same variant."""
    order = np.lexsort([-evidence, pairs.ours])
    order = order[evidence[order] >= 0]
    _, first, group = np.unique(pairs.ours[order], return_index=True, return_inverse=True)
    best = order[first]
    is_rival = (
        (evidence[order] == evidence[best[group]])
        & (pairs.their_letters[order] != pairs.their_letters[best[group]])
        & (pairs.indel | ~pairs.both_alleles)[order]
    )
    has_rival = np.bincount(group[is_rival], minlength=len(best)) > 0
    return pairs.take(best), ((evidence[best] > 0) | ~pairs.indel[best]) & ~has_rival


def _strands_differ(pairs: _Pairs) -> bool:
    telling = ~pairs.palindrome & ~pairs.indel
    lone = pairs.other_strand[telling & ~pairs.both_alleles]
    beyond_third_alleles = np.count_nonzero(lone) > max(1, _THIRD_ALLELES * len(lone))
    return bool(beyond_third_alleles) or _is_common(pairs.other_strand[telling & pairs.both_alleles])


def match_sites(ours: Sites, theirs: Sites) -> Matches:
    pairs = _pairs(ours, theirs)
    strands_differ = _strands_differ(pairs)
    if not strands_differ:  # then a lone allele that does not fit is a third one
        pairs = pairs.take(~pairs.other_strand | pairs.both_alleles)
    best, identified = _best(pairs, _evidence(pairs, ours, theirs))

    sign = best.sign
    if strands_differ:
        sign = np.where(best.palindrome, _frequency_sign(ours.af[best.ours], theirs.af[best.theirs]), sign)
    aligned = identified & (sign != 0) & (best.alleles_known > 2)

    count = len(ours.pos)
    found = Matches(
        row=np.full(count, -1),
        kind=np.full(count, Match.ABSENT),
        identified=np.zeros(count, bool),
        sign=np.full(count, np.nan),
    )
    found.row[best.ours] = best.theirs
    found.kind[best.ours] = np.select(
        [best.palindrome | ~aligned, best.other_strand, best.sign < 0],
        [Match.AMBIGUOUS, Match.STRAND, Match.SWAPPED],
        Match.SAME,
    )
    found.identified[best.ours] = identified
    found.sign[best.ours] = np.where(aligned, sign, np.nan)
    return found


class Identities(NamedTuple):
    """Of the rows of one of two tables."""

    key: np.ndarray  # the same number in both tables for the same variant, and -1 if the other table lacks it
    sign: np.ndarray  # turns a row's effect to one allele that all rows with its key share; NaN if unknown


def _same_variants(ours: Sites, theirs: Sites) -> Identities:
    """With their row as the key. Where either row lacks its place or alleles, the ids decide."""
    found = match_sites(ours, theirs)
    key = np.where(found.identified, found.row, -1)
    by_id = pc.index_in(ours.variant_id, theirs.variant_id, skip_nulls=True).fill_null(-1).to_numpy()
    we_lack, they_lack = (
        np.isnan(sites.pos)
        | pc.or_(sites.chrom.is_null(), sites.effect.is_null()).to_numpy(zero_copy_only=False)
        for sites in (ours, theirs)
    )
    only_id = (key < 0) & (we_lack | np.append(they_lack, False)[by_id])
    return Identities(np.where(only_id, by_id, key), found.sign)


def shared_identities(left: Sites, right: Sites) -> tuple[Identities, Identities]:
    """Either table may list a variant in several ways. The key is the first of the left's rows that is that variant."""
    of_right = _same_variants(right, left)
    to_right = _same_variants(left, right)
    of_left = Identities(
        key=np.append(of_right.key, -1)[to_right.key],
        sign=to_right.sign * np.append(of_right.sign, np.nan)[to_right.key],
    )
    return of_left, of_right
