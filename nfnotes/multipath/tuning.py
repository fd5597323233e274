"""The constants of the objective, the model and the search, each with its reason.

Those of the search decide what is tried. Only the objective decides what is kept.
"""

__all__: list[str] = []

# The objective, in nats.
PER_UNKNOWN = 1.0  # for each continuous one; noise then yields a path in a few runs of a hundred
CHOICE = 3.0  # for naming a width, a slant or an edge's distance: one of some twenty
FLOOR = 5e-7  # of ‖y‖², below which a misfit earns little: no real channel is a model to −63 dB
VOUCHED = 2.0  # times ‖y‖²; the most energy that the prior grants a component

# The model.
TAIL = 3e-4  # an envelope drops the DPSS whose eigenvalues are this far below the first
RUNGS = 6  # widths in an octave; the cost is flat to a nat over a step, and the DPSS are reused
NARROWEST = 0.1  # cells; an envelope this narrow is constant but for −20 dB, and counts as a path
MOST_COLUMNS = 256  # of one component; its trial takes their cube, and wider is as good as diffuse
MOST_COMPONENTS = 100  # a street has a dozen paths, and a room many dozens
FINEST_COMB = 8  # steps in the least gap between tones; past that, delays are sought within one gap
DOMINANT = 2 / 3  # of a wide component's power; a ray with more is reported in place of its centre

# Growing.
ENOUGH = 0.2  # nats; a smaller gain is far below the scatter that noise causes, and ends a loop
ROUGH = 20.0  # nats; the same while the other paths are missing, when a finer fit would be wasted
PATIENCE = 2  # additions in a row that may lose: of many equal paths, none stands out at first
SHORTLIST = 4  # suggestions of one kind that are tried exactly; the best is nearly always there
FINALISTS = 2  # of these that are refined, which takes the time; refining seldom lifts a third
CLOSE = 10.0  # nats, about one path; a rough fit this near the best may win once it is improved
PATCHED = 30.0  # nats; the penalty of the few paths that may only patch a wrong beam split
UNPOLISHED = 0.1  # nats a sample more; polishing a regrown fit seldom takes a tenth off its misfit
LEFT = 0.3  # of a wide component's energy; if two paths leave more, it has not swallowed them
PACE = 8  # steps in which a way of growing must catch up, at its present pace, or be dropped
MOST_WORK = 3e8  # multiplications for each sample; tens of seconds, and only rooms reach it

# What is doubtful.
PENALTY_SHARE = 0.2  # of their gain; paths whose penalty is more may only be the peaks of clusters
TOUCHING = 3.0  # cells between two components' rims; nearer ones may patch each other
FEW_PATHS = 0.7  # of the components; if fewer are narrow, this is a channel of clusters
CROWD = 3  # touching components; a path and its bounce off the ground are two
WIDE = 1.0  # cells; a wider component may have swallowed two paths, or a path with a shadow

# Widths to try, in cells.
LADDER = 3, 10, 28  # for a new cluster; it slides to any width between
MIDDLING = 3, 0, 8  # over the band, the UE and the BS; a cluster that most others overlap with
CORE = 0.7  # of a cluster's widths, for a second one within it; on a plane it has half the weights
OPENINGS = 0.125, 0.5, 3  # for a path: from a slight taper to a small cluster
COLOUR = 2.0  # standard errors by which many samples must lean before scattering is tried
MANY_SLOTS = 128  # from here on, trying it takes longer than a step of the search
ORTHOGONAL = 0.01  # an unevenness of the pilots below which scattering looks just like noise

# Sliding.
STRIDE = 0.25  # of the width, for the first steps; shorter ones stall where the cost is flat
SWELL = 2.0  # times its width at most; a leap to as many beams as slots would swallow the others
SETTLED = 0.5  # nats between the corners of the simplex, at which it ends
TRIALS_EACH = 14  # for each unknown at most; it nearly always settles sooner

# Suggestions of paths and shadows.
DISTINCT = 0.2  # RMS turns of phase between two sources, below which they are the same peak
ASIDE = 0.2, 36  # the beamwidths of a hop, fine enough to rank two lobes, and the most hops
NEARER = 0.5, 7  # the same in rings; both span the beam of a seventh of the array
PIECES = 12  # of the array, lit or dark as a whole while those rays are tried
NEAR_EDGE = 16  # antennas to either side, among which an edge is sought again
LOOKED_AT = 2  # the strongest components, whose shadows show best, besides the newest and shaded

# The doubt, by which pilots are aimed.
SUSPECTS = 80  # peaks of the residual that are weighed; the highest are mostly near, and unlikely
SUSPICION = 4.0  # nats in a suspect's favour: to look costs a slot, while to believe costs accuracy
FEW = 32  # antennas, over which a slot is tested for being a beam
BEAM = 14.0  # the gain there that makes it one; random phases reach it once in 10,000 slots
DRIFT = 0, 0.25, 1  # cells over the band, the UE and the BS, by which a frame widens a component
