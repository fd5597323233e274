"""Numbers in, Matplotlib figure out: one function for each result of `nfnotes.experiments`.

No function here touches pyplot or Matplotlib's settings. Keep a figure with `save` or
``figure.savefig``, or display it with `nfnotes.widgets.show`. The examples assume
``from nfnotes import experiments as ex, plots``.
"""

from .._extras import require

require("experiments", "matplotlib")

from .canvas import figure, plane, style
from .curves import fig3, fig4, fig5, scores, sweep
from .saving import save
from .snapshots import fig1, fig2
from .tables import ranking, table1

__all__ = [
    "fig1",
    "fig2",
    "fig3",
    "fig4",
    "fig5",
    "figure",
    "plane",
    "ranking",
    "save",
    "scores",
    "style",
    "sweep",
    "table1",
]
