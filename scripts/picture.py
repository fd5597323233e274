"""Draw the README's picture, book/overview.png."""

from pathlib import Path

import nfnotes as nf
from nfnotes import experiments as ex
from nfnotes import plots

street = nf.street_canyon()
link = street.link
methods = {
    "dft": ex.omp_with(nf.dft_codebook(link)),
    "two-step": nf.two_step,
    "paths": nf.estimate_paths,
}
panels = {"line of sight": street.H_los, "with reflections": street.H}

fig, axes = plots.figure(1, 2, sharey=True, width=8, height=3)
for ax, (title, channels) in zip(axes, panels.items(), strict=True):
    scenario = ex.Recorded(channels, link.carrier_hz)
    plots.scores(ex.compare(methods, scenario, n_iter=45, trials=16), ax)
    ax.set(title=title, xlim=(0, 46), ylim=(-60, 2))  # the traced data means nothing lower
    ax.label_outer()
axes[0].text(45, -57, "paths is below −60 dB\nfrom its first iteration", ha="right", size=9)
fig.savefig(Path(__file__).resolve().parents[1] / "book/overview.png", dpi=130)
