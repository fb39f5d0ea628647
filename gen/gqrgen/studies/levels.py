"""What float32 does to protection levels."""

from dataclasses import dataclass

import numpy as np

import gqrref

from ..checking.assumptions import Assumptions
from ..files.sky import constellations, is_local
from ..host.kernel import build
from ..printing import counted
from ..spec import Spec
from .cases import Case

_SMALL = 100.0  # metres; a larger level is of no use, whatever its error


@dataclass(frozen=True)
class LevelStudy:
    """float32's levels against the reference's, in the `cases` for which that has any.

    `lower` and `lost` count the cases in which a level is lower, or infinite. `excess` is the
    largest share by which one under 100 is higher. `alert_flips` counts over all cases.
    """

    cases: int
    lower: int
    lost: int
    excess: float
    alert_flips: int
    summary: str


def study_levels(spec: Spec, cases: list[Case]) -> LevelStudy | None:
    """With the threats that `check` assumes, if the spec has `protection` or the data are a sky."""
    skies = spec.noise == "diagonal" and all(is_local(case.model.A) for case in cases)
    usable = [case for case in cases if not len(case.model.d) and case.model.n >= len(spec.risk)]
    if not (usable and (skies or "protection" in spec.functions)):
        return None
    assumed, pairs, flips = Assumptions(), [], 0
    letters = [constellations(case.ids) for case in usable]
    keys = {"functions": ["protection"], "max_groups": max(len(set(each)) for each in letters)}
    kernel = build(spec.with_protection(precision="float32", **keys))
    for case, each in zip(usable, letters, strict=True):
        threats = assumed.threats(each, np.full(len(each), -1), case.model.row_std)
        if not (skies and any(each)):  # nothing says which rows fail together
            threats = gqrref.Threats(assumed.row_prior)
        exact = gqrref.protection(case.model, case.y, threats, **kernel.spec.protection_settings)
        try:
            ours = kernel.protection(case.model, case.y, threats)
            levels, alert = ours.levels, ours.verdict == "rejected"
        except gqrref.ModelError:
            levels, alert = exact.levels + np.inf, True
        flips += alert != (exact.verdict == "rejected")
        pairs += [(levels, exact.levels)] * bool(np.isfinite(exact.levels).all())
    single, double = np.reshape(pairs, (-1, 2, len(spec.risk))).swapaxes(0, 1)
    lower, lost = (int(each.any(axis=1).sum()) for each in (single < double, np.isinf(single)))
    excess = float((single / double - 1)[np.isfinite(single) & (double < _SMALL)].max(initial=0.0))
    summary = (
        f"Protection levels: of {counted(len(pairs), 'case')} with one, float32's is lower in "
        f"{lower} and infinite in {lost}. Those under {_SMALL:g} are up to {excess:.2%} "
        f"higher. The alerts differ in {flips}."
    )
    return LevelStudy(len(pairs), lower, lost, excess, flips, summary)
