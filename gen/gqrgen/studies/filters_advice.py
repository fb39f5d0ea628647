"""The verdict on a filter in words. A cure is named only if a twin that took it was sufficient."""

from ..printing import counted, listed
from .filters_calls import MODEST, Cure
from .filters_record import Record

_ROUNDOFF = 2.0**-24
_LARGE = 100  # standard deviations
_BEYOND_FLOAT64 = 1e13  # an update that shrinks a standard deviation more can cost it 1%
_MARGIN = 10  # for errors of single steps to add up
_NAMES = {Cure.INNOVATIONS: "innovations", Cure.X_LOW: "x_low", Cure.PRIOR: "a smaller prior"}
_RECIPES = {
    Cure.INNOVATIONS: "Form y - A x in float64, and pass that with innovations=True.",
    Cure.X_LOW: "Form the new state in float64, and pass it as predict(F, G, x=new); "
    "in C, write what float32 cannot hold of it into x_low.",
    Cure.PRIOR: f"Give from_prior and reset standard deviations of at most {MODEST:,} times those "
    "that the rows leave, around values that are that near.",
}


def cure_name(cure: Cure) -> str:
    """As in "innovations and x_low"."""
    return listed(_NAMES[part] for part in cure)


def verdict(record: Record) -> str:
    """One sentence, with each figure beside its tolerance."""
    tally = record.tally
    flips = (
        f"{counted(tally.flips, 'decision')} flipped, {tally.unflagged_flips} without a flag, "
        f"where {record.max_unflagged_flips} may"
    )
    return (
        f"Float32 is {'' if record.passes(tally) else 'not '}sufficient for this run of "
        f"{counted(record.steps, 'step')}: x's error reaches {tally.x.error:.3g} standard "
        f"deviations, where {record.x_tolerance:g} is allowed; a standard deviation's relative "
        f"error {tally.std.error:.3g}, where {record.std_tolerance:g} is; "
        f"and {flips if tally.flips else 'no decision flipped'}."
    )


def advice(record: Record) -> list[str]:
    """The cause and the cure if float32 falls short, and what the C must do to match this run."""
    sentences = [] if record.passes(record.tally) else _cures(record)
    if (lost := _ROUNDOFF * record.given_size) > record.x_tolerance:
        sentences.append(
            "Python keeps all digits of the x that is given to predict. In C, write what float32 "
            f"cannot hold of it into x_low, or a step loses up to {lost:.2g} standard deviations."
        )
    return sentences


def _cures(record: Record) -> list[str]:
    # With a small x, a twin that takes innovations can only have been luckier.
    cures = [c for c in record.open_cures() if Cure.INNOVATIONS not in c or record.size > _LARGE]
    vague = (
        f"the prior is vague: one update shrinks a standard deviation {record.shrinkage:.1e} times"
    )
    if not cures and record.shrinkage > _BEYOND_FLOAT64:
        return [f"Float64 may be no truth here, as {vague}. Make it smaller, and study that."]
    if not cures:
        return ["Cure: go to float64. The evidence supports no other cure."]
    cure, causes = cures[0], []
    if Cure.INNOVATIONS in cure:
        causes.append(f"x is large, up to {record.size:.1e} standard deviations")
    if Cure.PRIOR in cure:
        causes.append(vague if record.shrinkage > MODEST else "parameters start with no prior")
    sentences = [
        f"Cause: {', and '.join(causes)}.",
        f"Cure: {cure_name(cure)}. {' '.join(_RECIPES[part] for part in cure)} Tried beside this "
        f"run, that leaves x's error at {record.trials[cure].x.error:.2g} standard deviations, "
        "and float32 is sufficient.",
    ]
    if Cure.PRIOR not in cure and _MARGIN * _ROUNDOFF * record.travel <= record.x_tolerance:
        sentences.append(
            "Or: count x and y from a local origin, such as the first x. "
            f"x stays within {record.travel:.1e} standard deviations of it."
        )
    return sentences
