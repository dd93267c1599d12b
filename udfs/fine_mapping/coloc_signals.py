"""coloc_signals and coloc_signals_fit: each pair of signals that share variants."""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.fine_mapping import coloc
from ...kernels.pvalues.fdr_adjust import lfdr_qvalue
from ...support.errors import note
from ..runtime import Call, Columns, Steps, refuse
from .signals import Locus, Side, overlapping, read_sides

_DEFAULT_PRIORS = coloc.Priors(1e-4, 1e-4, 5e-6)
_FEW_PAIRS = 30  # three times what the prior is worth


class _Pair(NamedTuple):
    left_locus: str
    left_set: int
    right_locus: str
    right_set: int
    left_lead: int  # a row of the side's sites
    right_lead: int
    likeliest: int  # of the left's sites, to be the shared one
    ratio: float
    evidence: coloc.Evidence


class _Compared(NamedTuple):
    left: Side
    right: Side
    pairs: list[_Pair]

    def evidence(self) -> coloc.Evidence:
        return coloc.stack([pair.evidence for pair in self.pairs])


def _pairs(left: Locus, right: Locus, min_overlap: float) -> Iterator[_Pair]:
    _, ours, theirs = np.intersect1d(left.keys, right.keys, assume_unique=True, return_indices=True)
    least = max(min_overlap - 1e-12, 1e-300)
    right_signals = [signal for signal in right.signals if signal.shares[theirs].sum() >= least]
    for one in left.signals:
        if one.shares[ours].sum() < least:
            continue
        for other in right_signals:
            left_log_bf = one.log_bf[ours]
            right_log_bf = other.log_bf[theirs]
            likeliest = np.argmax(left_log_bf + right_log_bf)
            with np.errstate(all="ignore"):
                ratio = right.sizes[theirs[likeliest]] / left.sizes[ours[likeliest]]
            yield _Pair(
                left_locus=left.name,
                left_set=one.number,
                right_locus=right.name,
                right_set=other.number,
                left_lead=left.sites[ours[left_log_bf.argmax()]],
                right_lead=right.sites[theirs[right_log_bf.argmax()]],
                likeliest=left.sites[ours[likeliest]],
                ratio=ratio if np.isfinite(ratio) else np.nan,
                evidence=coloc.compare(left_log_bf, right_log_bf),
            )


def _why_empty(left: Side, right: Side, loci_overlap: bool) -> str:
    without = [name for name, side in (("left", left), ("right", right)) if not side.loci]
    if without:
        return f"there is no credible set in the {' or the '.join(without)} table"
    if not loci_overlap:
        return (
            "the loci that have a set share no variant between the tables. Check that both are on the same genome "
            "build, with the same alleles"
        )
    return "min_overlap left out every pair, as too little of a signal lies on variants that both tables have"


def _compare(call: Call) -> Generator[float, None, _Compared]:
    min_overlap = call.number("min_overlap", 0, 1)
    left, right = read_sides(call)
    pairs: list[_Pair] = []
    loci_overlap = False
    for done, (locus, others) in enumerate(overlapping(left, right)):
        yield done / len(left.loci)
        for other in others:
            loci_overlap = True
            pairs.extend(_pairs(locus, other, min_overlap))
    if not pairs:
        note(f"{call.function} has no pair to test: {_why_empty(left, right, loci_overlap)}.")
    pairs.sort(key=lambda pair: (pair.left_locus, pair.left_set, pair.right_locus, pair.right_set))
    return _Compared(left, right, pairs)


def _chance(call: Call, name: str) -> float:
    value = call.value(name)
    if value is None or (isinstance(value, int | float) and not 0 < value < 1):
        raise refuse(name, "between 0 and 1", value)
    return call.number(name, 0, 1, above=True)


def _note_learnt(learnt: coloc.Shares, pairs: int) -> None:
    shared, _, *near = learnt.shares
    message = (
        f"coloc_signals learnt from {pairs:,} pairs of signals that {shared:.1%} are one variant, and {sum(near):.1%} "
        "are distinct variants in LD."
    )
    if pairs < _FEW_PAIRS:
        message += (
            " That is few pairs, so the prior stays cautious. prior := 'fixed' gives that of R's coloc."
        )
    if not learnt.converged:
        message += " The fit did not converge."
    note(message)


def _describe(compared: _Compared) -> Columns:
    fields = dict(zip(_Pair._fields, map(list, zip(*compared.pairs))))
    likeliest = compared.left.sites.take(np.array(fields["likeliest"]))
    return {
        **{name: fields[name] for name in ("left_locus", "left_set", "right_locus", "right_set")},
        "left_lead": compared.left.sites.variant_id.take(fields["left_lead"]),
        "right_lead": compared.right.sites.variant_id.take(fields["right_lead"]),
        "chrom": likeliest.chrom,
        "pos": likeliest.pos,
        "effect_allele": likeliest.effect,
        "direction": np.sign(fields["ratio"]),
        "ratio": np.array(fields["ratio"]),
    }


def coloc_signals(call: Call) -> Steps:
    priors = coloc.Priors(*(_chance(call, name) for name in coloc.Priors._fields))
    prior = call.choice("prior", ("auto", "learnt", "fixed"))
    call.flag("details")  # SQL acts on it
    compared = yield from _compare(call)
    if not compared.pairs:
        return []
    evidence = compared.evidence()
    if prior == "learnt" or (prior == "auto" and priors == _DEFAULT_PRIORS):
        chances, learnt = coloc.with_learnt_prior(evidence, priors)
        _note_learnt(learnt, len(compared.pairs))
    else:
        chances = coloc.with_fixed_prior(evidence, priors)
    lfdr = np.minimum(chances[:4].sum(axis=0), 1)
    return {
        **_describe(compared),
        **{f"h{number}": chance for number, chance in enumerate(chances)},
        "num_var": evidence.variants,
        "lfdr": lfdr,
        "qvalue": lfdr_qvalue(lfdr),
    }


def coloc_signals_fit(call: Call) -> Steps:
    priors = _DEFAULT_PRIORS._replace(p1=_chance(call, "p1"), p2=_chance(call, "p2"))
    compared = yield from _compare(call)
    if not compared.pairs:
        return {"num_pairs": 0}
    _, learnt = coloc.with_learnt_prior(compared.evidence(), priors)
    names = ("shared", "distinct_anywhere", "distinct_in_ld", "distinct_in_tight_ld")
    return {
        "num_pairs": len(compared.pairs),
        **dict(zip(names, learnt.shares)),
        "log_likelihood": learnt.log_likelihood,
        "converged": learnt.converged,
    }
