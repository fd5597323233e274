"""The constants of the objective, the model and the search, each with its reason.

The grids on which `sources`, `spreads` and `edges` look for suggestions are given where they are
used. They decide what is tried, never what is kept.
"""

__all__: list[str] = []

# The objective, in nats.
MARGIN = 1.0  # for each continuous unknown; noise then yields a path in a few runs of a hundred
CHOICE = 3.0  # for naming a width, a slant or an edge's distance: one of some twenty
FLOOR = 5e-7  # of ‖y‖², below which a misfit earns little: no real channel is a model to −63 dB

# The model.
TAIL = 3e-4  # an envelope drops the DPSS whose eigenvalues are this far below the first
MOST_COLUMNS = 256  # of one component; its trial takes their cube, and wider is as good as diffuse
MOST_COMPONENTS = 40  # bounds the time; a street has a dozen paths

# The search.
ENOUGH = 0.2  # nats; a smaller gain is far below the scatter that noise causes, and ends a loop
PATIENCE = 2  # additions in a row that may lose: of many equal paths, none stands out at first
SHORTLIST = 4  # suggestions of one kind that are tried exactly; the best is nearly always there
CLOSE = 30.0  # nats, about two paths; a rough fit this near the best may win once it is improved
UNEXPLAINED = 0.2  # of the energy; paths that leave more may be clusters, or be mostly hidden
ROUNDS = 4  # of all moves; the last ones seldom change anything
RUNG = 2**0.5  # from one width to the next; the evidence is flat to a nat or so over such a step
