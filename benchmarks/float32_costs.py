"""`make float32-costs`: the sweeps of a study at 24 x 5, as figures for the docs."""

import gqrgen
from figures import ROOT, WRITE, publish, table
from gqrgen.studies.plots import sweep_figure, to_svg
from gqrgen.studies.rivals import RIVALS
from gqrgen.studies.sweeps import INPUTS, OURS, run_sweeps

if __name__ == "__main__":
    sweeps = run_sweeps(gqrgen.Spec.load(ROOT / "examples" / "raim.toml"), seed=0)
    methods = (INPUTS, OURS, *RIVALS)
    rows = [
        (
            f"{sweep.axis}: {sweep.values[at]:.0e}",
            *(f"{sweep.digits_lost[method][at]:.1f}" for method in methods),
        )
        for sweep in sweeps
        for at in [2 * len(sweep.values) // 3]
    ]
    publish("float32.md", "digits", table(("Digits lost, of 7.2, at", *methods), rows))
    if WRITE:
        for name, chosen in (("sweeps", sweeps), ("headline", [sweeps[2], sweeps[5]])):
            (ROOT / "docs" / f"{name}.svg").write_text(to_svg(sweep_figure(chosen), name))
