"""Every constant that steers the proofs about protected plans. None bears on whether a bound is right."""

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
COLUMNS_PER_ITERATION = 10  # Under an iteration limit, it must be in proportion to the iterations asked for.
