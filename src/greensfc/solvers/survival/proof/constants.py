"""Every constant that steers the proofs about protected plans. None bears on whether a bound is right."""

from typing import Any

from ...auto.tuning import LEAN_HIGHS

# The master's nodes are cheap, so it gains more from many of them than from cuts and trial branches.
MASTER_HIGHS: dict[str, Any] = LEAN_HIGHS | {
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_effort": 0.0,
    "mip_pool_soft_limit": 10,
    "mip_detect_symmetry": False,
}

# Covers.
MOST_SEEDS = 150  # Of the smallest sets of servers in a flow's reach, for each function.
MOST_REACH_ROWS = 1500  # Likewise for the master's count of the servers in reach.
NORMAL_COVERS_PER_ROUND = 10  # Enough to move the design far, without swelling the models;
COVERS_PER_FAILURE = 3  # and as many for each failure,
COVERS_PER_ROUND = 300  # up to this.
BULKY_SHARE = 0.5  # A flow above this share of the smallest link may not cross it twice, which only the router sees.
MOST_BULKY = 40  # The router is slow, so only the largest are asked about.
PLACEMENT_ROUNDS = 200  # Of filling slots and learning covers, on one set of servers.

# The exact model. Sizes are its columns, with all failures.
TINY_MODEL = 4_000  # Solved at once.
SMALL_MODEL = 40_000  # Solved once the master is stuck.
LOSS_SHARE = 0.6  # Of the time left. Loss comes first in the objective, but power should get some of it.

# Loss.
MOST_CUTS = 4  # For one failure, the fullest that are found,
LEAST_FILL = 0.8  # if their flows fill this share of them: large ones and delay bounds waste the rest.
MOST_CUT_STARTS = 12  # Nodes from which a cut is grown.
WHOLE_FLOWS = 20  # The largest flows across a cut may not be split. More would take long, and prove no more.
CUT_NODE_LIMIT = 100

# The site model.
FEW_SITES = 8  # Every set of no more gets its rows. Among more, only the sets in some flow's reach do,
MOST_SITE_SETS = 100  # and the smallest of them.
MOST_SPREAD = 16  # Among more servers than this, one more hardly lessens what a failure takes of a function.
