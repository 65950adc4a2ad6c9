"""Every constant that steers `auto`, with its reason. None of them bears on whether a plan or a bound is right.

Effort is the router's unit: a label taken up or compared. The router's own caps are in routing/router.py.
"""

from typing import Any

from ..exact.milp import NO_SUBMODELS

# Sharing the time.
FEWER_MOVES_SHARE = 0.2  # When replanning, the last but one phase moves flows back.
POLISH_SHARE = 0.02  # The last phase shortens routes, which takes little.
HEURISTICS_ARE_INSTANT = 20_000  # Up to this many flows times nodes, they can all run before the search.
SEARCH_STEPS_PER_PROOF_STEP = 10  # On one thread. A step of the proof is a MILP, and far dearer.
LEAST_PROOF_S = 0.25  # Under an iteration limit, all its work is counted, and may come to about this many seconds,
PROOF_S_PER_STEP = 0.002  # and this many for each step of the search, which is about what one takes.
ADMITTING_PER_PROOF = 2.0  # While more flows may fit, the second thread searches for this long against proving.
EVEN_SHARES_GAP = 0.18  # After that, it searches as long as it proves at this gap,
SHARES_EXPONENT = 4  # hardly at all at a narrow one,
MOST_SEARCHING_PER_PROOF = 2  # and up to this many times as long at a wide one;
HOPEFUL_SHARE = 0.7  # but not at all if the plan has not gained in this last share of the time so far,
QUICK_PROOF_S = 1.5  # nor before this, by when most small problems are proven.
DESCENT_GAP = 0.25  # The second thread waits while the gap is wider than this,
DESCENT_SHARE = 0.35  # and the plan has gained in this last share of the time so far,
LONGEST_DESCENT_S = 1.0  # but no longer than this from the start,
MOST_DESCENT_SHARE = 0.8  # or this share of a short limit, so that the proof gets a turn,
DESCENT_WAIT_S = 0.01  # and looks again this often.
REPORT_EVERY_S = 0.2  # Often enough for a person to watch.
REPORT_GAIN_AFTER_S = 0.02  # A better plan is news. Under an iteration limit, it waits its turn.

# The portfolio: each method's share of the effort, against 1 for the main one.
FEW_FLOWS = 60  # Below this, single routes matter as much as the design.
ROUTE_WORK_SHARE = 0.3  # Ruin and recreate, where single routes matter: few flows, replanning, proven rejections.
TOKEN_SHARE = 0.01  # Otherwise it seldom gains anything.
STEPS_FOR_ALL_FLOWS = 500  # Most problems fit after all, so the search for all flows goes first for this long,
EARLY_SHARE = 0.1  # and the searches for more admission get only this meanwhile.
ALL_FLOWS_SHARE = 0.3  # After that it goes on, until all flows are proven not to fit.
ADMITTING_ROUTES_SHARE = 0.1  # Ruin and recreate admits few of the flows, and takes longer than its effort says.
ADMITTED_FLOWS_SHARE = 0.2  # Power for the flows that are in gets little at first,
LATE_ADMITTED_FLOWS_SHARE = 3  # but most
STALLED_SHARE = 0.6  # once this last share of the effort has admitted no more,
POWER_LAST_SHARE = 0.3  # or in this last share of the time.
FEWER_MOVES_PATIENCE = 400  # Steps without a gain that end the phase for fewer moves,
PATIENCE_PER_FLOW = 25  # or fewer where there are few flows to move.

# The effort charged for work outside the router, so that shares of effort are about shares of time.
STEP_EFFORT = 500  # Python's overhead for a step, a proposal or a round.
FLOWS_PER_ROUND_EFFORT = 3  # A round scans all flows for its queue.
COVER_ROWS_PER_EFFORT = 10  # A proposal scans all covers, and all placements.
REROUTE_EFFORT = 10  # Releasing and booking one flow.
LANE_ROWS_PER_EFFORT = 50  # Renewing signposts, and reading them for a flow's outlook.
PROPOSAL_EFFORT = 50  # Drawing one in compiled code.
QUICK_TEST_EFFORT = 3  # Asking whether a design strands one flow.
COVER_EFFORT = 1000  # Learning one cover.
NEGOTIATION_EFFORT_PER_FLOW = 10  # Copying the routes, and booking them again.
RUIN_EFFORT = 1000  # Python's overhead for ruin and recreate,
FLOWS_PER_RUIN_EFFORT = 4  # which also scans all flows.

# Annealing over designs. Watts are in typical servers: the mean of what waking one adds.
SWAP_ODDS = 0.4  # Most gains come from swapping servers
SLOT_ODDS = 0.5  # and from changing slots,
WISH_ODDS = 1.0  # or where links are tight, from what a large flow asks for,
FIRST_WISH_ODDS = 3.0  # which is also what most often stands between the search and its first plan.
CLOSE_ODDS = 0.07  # Closing one seldom fits.
OPEN_ODDS = 0.03  # Opening one is a step back,
OPEN_ODDS_PER_OVERLOAD = 0.3  # but the way out of overload,
MOST_EXTRA_OPEN_ODDS = 0.5  # up to this.
USUAL_ACCEPTANCE = (0.04, 0.01, 0.1, 0.2, 0.04)  # Of a swap, a closing, an opening, a change of slots and a wish.
LEAST_LUCK = 0.3  # The odds go with a move's acceptance against that, down to this factor,
MOST_LUCK = (1, 30, 1, 1, 1)  # and up only for closing: the others can be accepted often and lead nowhere.
LUCK_DECAY = 0.995  # With each step, earlier trials count this much less.
TEMPERATURE = 0.05  # Low, since designs differ by a fraction of a server.
TEMPERATURE_EXPONENT = 0.3  # It follows the penalties' weights a little, so that heavy ones do not freeze the chain.
REHEATING_TRIALS = 500  # It gains its own worth again in so many trials that lead to no new set of servers,
MOST_REHEATING = 6  # and after so many such gains the chain cools again.
SLOT_TEMPERATURE_SHARE = 0.08  # Changes of slots are many and small, so they run cooler.
HEADROOM = 0.6  # A proposal may draw this much more than the state or the best plan: a dearer swap, not one more.
TRIALS_PER_STEP = 12  # At most, between two changes of the weights.
EARLY_HOPE = 0.5  # On average, a trial goes on while its displaced flows cost no more than this beyond acceptance.
FIRST_SPARE_CPU = 0.3  # The first design has this share of CPU to spare, so that it is likely to fit,
FIRST_CPU_GROWTH = 1.1  # and this share more after each failure: closing servers is quicker than repairing.
FEW_SERVERS = 12  # A design of more has less, by the root of their ratio, and favours thrifty servers more.
ALL_CPU_SHARE = 0.999  # No design is asked for quite all the CPU there is, which rounding could deny it.
FIRST_FAILURES = 4  # After this many, it starts from the best plan's design.
LEAST_SAMPLE = 20  # A trial reroutes this many affected flows in a round,
SAMPLE_SHARE = 0.4  # or this share of the number displaced,
MOST_ROUNDS = 8  # for at most this many rounds.
HOPE = 2.5  # It ends when it is further from acceptance than this many times its last round's gain.
FLOWS_PER_TESTED = 4  # One flow in this many, with the least delay to spare, is tested before any is routed,
MOST_TEST_WORK = 20_000  # up to this many flows times servers.
COVERS_AT_FIRST = 100  # The first design learns this many covers at a time,
REPAIRS_AT_FIRST = 8  # and is repaired this often for every few servers, and more after each failure.

# Proposals.
ATTEMPTS = 30  # Far cheaper than a trial, so one that breaks a cover or a limit is drawn again.
STEPS_PER_SERVER = 25  # Repair would rather change a slot than open a server, except at one step in this many.
REPAIR_STEPS = 48  # Enough for one such step, but not two. The first design gets this many for each server.
TABU_STEPS = 2  # A change of slots is not undone for this long, against cycles.
CLOSE_TWO_CHANCE = 0.3  # A swap may trade two small servers for a large one.
SWAP_NEARBY_CHANCE = 0.7  # A server nearby can take over the flows within their delay bounds.
EXTRA_ALIKE_CHANCE = 0.5  # A server opened for CPU may be nearby, and may copy the closed one's functions.
OPENING_EXPONENT = 5  # The chance of opening a server falls steeply with its watts per CPU,
MOST_EXPONENT = 100  # the more so in a large design,
DISTANCE_EXPONENT = 4  # and with its hops from the one that it is to be near,
SAME_NODE_HOPS = 0.5  # plus this, so that a server at the same node does not always win.
CLOSING_EXPONENT = 2  # The chance of closing one falls with this power of its load per watt,
BUSY_RANGE = (0.1, 3)  # taken against the median and within this range, so that each has some chance.
CHAINS_SAMPLED = 4  # A new server takes the ends of a few chains, which lets flows make several stops at once.
EXCHANGE_CHANCE = 0.3  # A change of slots may exchange all functions with a neighbour,
REDRAW_CHANCE = 0.15  # or draw them anew; otherwise it trades one,
TRADES_PER_FUNCTION = 4  # and gives up after this many draws for each function.

# Wishes.
LARGE_FLOW_EXPONENT = 4  # A flow's rank by size is drawn as a uniform number to this power,
FLOWS_ASKED = 10  # up to this often, until one meets overload.
MOST_PLACING_FEE = 0.2  # A new placement costs up to this share of the flow's penalties,
PLACING_FEE_RANGE = 30  # or down to this many times less, so that wishes are small and large.
WISH_EFFORT = 3000  # For the router, whose first pass often misses a simple path.
WAKING_FEE = 5  # A new server costs about this many placements,
REPLACE_CHANCE = 0.6  # and mostly takes the place of one nearby.

# Penalties.
CPU_MARGIN = 0.25  # They begin this share below a limit, so that designs with room to spare are preferred.
LINK_MARGIN = 0.85  # Far more on links, where a large flow can only move in if the price lets small ones make way.
FULL_LINK_PRICE = 0.5  # Against the CPU for its traffic, at first: a route crosses several links.
EMPTY_LINK_PRICE = 0.04  # Against a full link's. It keeps routes short.
POOL_MARGIN = 0.25  # A pool's margin is this share of one instance,
FLOWS_PER_MARGIN = 8  # or of this many typical flows if that is less.
LEAST_POOL_WEIGHT = 0.1  # Against a full link's price, for instances that take little or no CPU.
EASING = 0.9985  # Each trial, weights fall while the state is no better than the best plan,
TIGHTENING = 1.0005  # and rise while it is better but does not fit,
LIGHTEST_SCALE = 0.1  # between these multiples of their first values.
HEAVIEST_SCALE = 1000
OVERLOAD_TIGHTENING = 0.06  # A failed negotiation raises them by this times its overload, and by no more than this.
WEIGHT_GROWTH = 1.07  # With each step, the weight of an overloaded resource grows by this factor,
FULL_OVERLOAD = 0.025  # or less if it is over its limit by less than this share,
MOST_EXTRA_WEIGHT = 100  # up to this many times the others', beyond which all else is noise,
SETTLED_EXTRA_WEIGHT = 15  # or this many once there is a plan, lest a few links drown out the watts;
RELIEF_SAMPLE = 15  # and after a step, this many of the flows on them are rerouted.
STUBBORN_WEIGHT = 1.1  # What tolls alone leave overloaded weighs this much more from then on.
FORGETTING = 0.007  # With each step, weights drift back by this share.
FEW_MOVES_SCALE = 0.15  # To keep moves few, they start too light to move a flow that fits,
MOVE_FEE = 0.3  # and a move costs this times a flow's share of all servers' watts.
REJECTION_FEE = 4  # Likewise for staying out: about what a typical flow pays where everything is full.
ADMISSION_WATTS_PER_FEE = 10  # In the search for admission, so many such fees take the place of a typical server,
ADMISSION_PACE = 6  # weights move this many times as fast,
ADMISSION_MOST_TIGHTENING = 1.05  # but not in leaps,
ADMISSION_TRIALS_PER_SWEEP = 10  # and every so often all flows are rerouted, so that those left out get a turn.
FIRST_SWEEPS = 3  # For fewer moves: one flow's return makes room for another's.

# Rerouting.
DEARER_SHARE = 0.1  # A resource near its limit is affected by a trial once its load rose by this share of the margin.
APPEAL_EXPONENT = 0.7  # Large flows are sampled more, as they change more,
LEAST_APPEAL = 0.01  # but none never.
BULKY_SHARE = 0.2  # A flow above this share of a typical link is misled by prices per Mbit/s, and gets its own.
CHAIN_SHARE_PRICED = 0.25  # A server is priced as if the flow had already put this share of its chain there.
LAST_RESORT_EFFORT = 50_000  # Before a flow counts as having no route on a design.
SIGNPOST_LIFE = 40  # Signposts are used until this many routes have changed,
ARCS_PER_SIGNPOST_LIFE = 40  # or on a large network one for every so many arcs in each block.
FOLLOWING_GAIN = 0.01  # They are followed if a flow may gain this share of what a typical one pays on a full link,
SEARCHING_GAIN = 0.5  # and the guided search, which is far more work, runs if it may gain this share more.
GREED = 1.3  # That counts what is still to pay as this much more, and so takes up fewer labels.
SIMPLE_RIVALS = 3  # Among simple paths, so many ways to a node are followed up though they are dearer and slower.
LABELS_PER_STATE = 8  # It gives up after so many labels for each node and stage.

# Negotiation.
NEGOTIATION_SHARE = 0.14  # Of a search's effort, at most;
URGENT_NEGOTIATION_SHARE = 0.4  # or this much until it has a plan,
LAST_SHARE = 0.13  # and in this last share of the time.
TRIALS_PER_NEGOTIATION = 20  # A promising state is tried again now and then, as the weights have changed.
PROGRESS = 0.85  # A round makes progress if it cuts the least overload so far to this share.
PATIENCE = 5  # Rounds without progress before giving up,
PATIENCE_WHEN_CLOSE = 20  # and more of them
CLOSE_OVERLOAD = 0.01  # once the overload is worth less than this.
GENTLE_GROWTH = 1.16  # In a gentle round, the weight of an overloaded resource grows by up to this factor.
GENTLE_PATIENCE = 3  # Other rounds follow, so these give up sooner.
LESSON_SHARE = 0.15  # The annealing keeps this share of the weights that gentle rounds have added in vain.
MOST_SHARPENED_OVERLOAD = 0.25  # If they leave less than this, sharp rounds follow,
SHARP_MARGIN = 0.2  # whose penalties begin this share below a limit,
SHARP_STEPS = (0.9, 2)  # and whose weights change by no more than these factors.
MOST_TOLLED_OVERLOAD = 0.06  # Tolls follow only below this: more is no matter of packing.
TOLL_GROWTH = 1.3  # Each round, an overloaded resource's toll grows by this factor,
LATE_TOLL_GROWTH = 1.6  # or by this one once traffic has settled,
TOLL_STEP = 0.3  # and by this share of its weight.
TOLL_DECAY = 0.99  # Other tolls fade slowly, so that flows do not rush back.
NEGOTIATION_SAMPLE = 250  # Flows rerouted in a round: few, against herding,
FLOWS_PER_SAMPLED = 20  # or one in this many.
EXCHANGED_STOPS = 7  # Up to this many go each way in an exchange, chosen from 2 to the power of twice this many sets.
EXCHANGE_NOISE = 3  # In logarithms, how far their sizes may be from the one that is wanted.
LEAST_EXCHANGE_GAIN = 0.01  # Of the overload,
EXCHANGE_FAILURES = 6  # or it is undone, and after so many of those it is the tolls' turn again.

# Ruin and recreate.
MOST_REMOVED = 8  # Few, so that a step is cheap and often no worse.
MOST_RETRIED = 6  # Rejected flows that get a try besides.
ADMITTING_CHANCE = 0.8  # While more flows may fit, most steps are for that.
ADMISSION_SLACK = 2  # The walk may then fall this many of the least priority behind the best plan.
RESTART_CHANCE = 0.05  # Once admission is proven, it returns to the best plan now and then.
RUIN_TEMPERATURE = 0.12  # In the least priority: losing a flow is accepted, but seldom.
CROWDING_PER_FLOW = 3  # Less crowding counts as a gain; this many flows' share of it is worth the least priority.
FOCUS_CHANCE = 0.7  # Most steps aim at a moved flow, and at what is in its way; the rest keep the walk wide.
FULL_LINK_FEE = 4  # A rejected flow looks for a way with few full links: one costs up to this many hops more.
RATE_EXPONENTS = (-0.5, 1)  # Flows go back in by priority over a random power of their rate,
ORDER_NOISE = (0.5, 1)  # roughly.
EMPTY_PRICE = 0.1  # While admitting, prices rise from this with the square of the load,
PRICE_NOISE = (0.5, 1.5)  # roughly.
ALL_RETURN_CHANCE = 0.7  # When replanning, all removed flows first try their previous routes,
FIRST_RETURNS_CHANCE = 0.2  # or just the first one,
RETURN_WAKES_CHANCE = 0.3  # and may wake a server for it.

# Resizing. Watts are in typical instances, each with its share of a server.
RESIZE_EFFORT = 3000  # Python's overhead for a trial,
ADD_EFFORT = 1000  # and for each instance that it starts.
RESIZE_TEMPERATURE = 0.05  # Low: many trials cost nothing, and those are what moves the walk on.
TRIALS_BEHIND = 500  # The walk returns to the best plan after this many,
NEAR_SHARE = 0.02  # or at once if it is this much worse.
ADMIT_CHANCE = 0.5  # While more flows may fit, this share of trials is for that.
RUIN_SERVER_CHANCE = 0.25  # A ruin stops a whole server,
RUIN_POOL_CHANCE = 0.4  # or up to this a whole pool, or else one instance;
RUIN_MORE_CHANCE = 0.45  # and then another nearby, so that instances can change places.
RUIN_DISTANCE_EXPONENT = 2  # The chance falls with this power of its hops from the first.
LEAST_LOAD = 0.001  # Dear servers are ruined more, in watts for each CPU in use; an empty one as if it had this share.
WAKE_CHANCE = 0.3  # One instance never pays for a server, so at times one is offered free.
PROMISE_DECAY = 0.95  # A node is ruined this much less after each trial that gains nothing,
LEAST_PROMISE = 0.05  # but never not at all.
PULL = 0.5  # An instance that starts a hop from the one that it replaces costs up to this much more,
GROWTH_PULL = 0.5  # and this much if it is to relieve overload.
PLACE_NOISE = 0.3  # The choice of a server is off by up to this share,
NEW_POOL_SHARE = 0.1  # and leans by this to those that have the function.
INSTANCES_PER_STEP = 8  # Where many are lacking, one in this many starts at once, so that tiny ones take few steps.
GROWTH_SHARE = 0.3  # Instances are added for this share of the overload at a time.
GROWTHS_PER_TRIAL = 3  # A trial that needs more was far from fitting,
GROWTHS_AT_A_START = 60  # but a design from elsewhere always is.
ROUNDING_RESERVE = 0.15  # In the fluid search, a server holds back this share of an instance for each function.
FLUID_UNTIL_GAP = 0.04  # Closer than this to the bound, what is left to gain is in the rounding.
HANDOVER_EFFORT = 200_000  # Making its plan whole costs about this much,
HANDOVER_GROWTH = 1.2  # and resizing then needs time with it.

# The site model.
FEW_WAYS = 32  # A flow with no more has them listed, since its delay bound may forbid some. Others go stop by stop.
MOST_PRICED_WAYS = 60_000  # Where links draw power, all flows together may have this many.
MANY_SITES = 12  # A stop with more may as well go anywhere.
MOST_ROUNDED_SETS = 500  # Of sites, whose traffic is rounded up to whole instances. Each is compared with all others.
DESIGN_SHARE = 0.5  # Of the time left, for a first design,
MOST_DESIGN_WAYS = 40_000  # It has about one for each flow and site, and takes seconds at this many.
FEW_SITES = 3  # In it, only a flow with no more counts as forcing its functions on them.
DESIGN_LINK_SHARE = 0.9  # It leaves links room for flows that cannot be split, or take a long way,
DESIGN_LINK_FEE = 0.1  # and filling all of them costs this share of a server, so that a tie goes to short routes.
MASTER_SHARE = 0.4  # Of the time left, for the master to learn covers, where the site model waits for those.
SITE_BOUND_SHARE = 0.8  # Of the time left, for the bound,
MOST_SITE_S = 120  # counting no more than this,
WORTHWHILE_SHARE = 0.1  # and only while it could close this share of the gap,
SITE_PATIENCE = 0.2  # and has done so within this share of its time.
PACKING_NODE_LIMIT = 20  # Like servers make packing slow to prove,
PACKING_GAP = 0.005  # and the search moves instances anyway.
MISSING_FEE = 2  # An instance that finds no room costs more than a server would.

# Prices on links and servers. Steps are in shares of what a typical flow should come to pay.
MOST_LAGRANGIAN_WORK = 100_000_000  # In a round, in additions. A few hundred rounds are needed.
SERVERS_OF_OVERHEAD = 10  # A round's work is as if there were this many more servers,
DIJKSTRA_WORK = 10  # and this much for each arc of each search for paths.
LAGRANGIAN_ROUND_S, LAGRANGIAN_WORK_S = 3e-4, 4e-10  # What a round and an addition count for under an iteration limit.
SIZE_CLASSES = 5  # Large flows cannot use small links, and each class of them needs paths of its own.
LEAST_ARC_PRICE = 1e-6  # Keeps the cheapest ways short.
FRESH_SLOPE_SHARE = 0.15  # Cheapest routes jump about, so prices follow a running mean of their overuse,
MOST_OVERUSE = 3  # which counts for at most this many times a limit.
CPU_STEP, STOP_STEP = 1.5, 0.5  # Against a link's step.
ROOT_STEP, LAST_ROOT_STEP, ROOT_ROUNDS = 0.07, 0.01, 300  # For the first cut, where servers may be partly on.
FRESH_CORE_SHARE = 0.05  # The running mean of those servers is the core,
CORE_FACTOR, LEAST_CORE = 1.1, 0.02  # made a little larger so that it carries the traffic.
OUT_SHARE = 0.6  # A cut is made this far from the core towards the master's answer, so that it rules out many others.
CUT_STEP, LAST_STEP_SHARE, CUT_ROUNDS = 0.05, 0.3, 40  # It starts from the last cut's prices.
TEST_STEP = 1.0  # A test of one set of servers starts from equal prices.
LEAST_DEPTH = 1e-4  # HiGHS might not notice a shallower cut.
TARGET_RISE = 0.005  # While cuts are found, the master stops at an answer within this share of its bound.
# First step, last step and rounds, for the limit on priority. The first stage only asks whether all flows may fit.
ADMISSION_STAGES = (0.1, 0.03, 40), (0.03, 0.003, 300), (0.005, 0.0005, 600)

# The bound. Sizes are columns of the exact model.
TINY_MODEL = 1_500  # Solved whole at once.
SMALL_MODEL = 20_000  # Solved whole once the master is stuck.
MEDIUM_MODEL = 60_000  # Solved on one set of servers at a time.
FIRST_VISITORS = 500  # A server's useful CPU is first sought among this many flows, then twice as many, and so on.
VISITORS_DECAY = 0.9  # The next server begins with this share of those that it took.
COVERS_PER_ROUND = 60  # Enough to move the master far, without swelling it.
COVER_PROOF_EFFORT = 50_000  # A harder proof that a flow has no route is not worth its cover.
CHOICE_EFFORT = 10_000  # Nor is a harder one that a choice is of no use: the cover just keeps that choice.
FLOWS_PER_SLICE = 500  # Tested between looks at the clock.
CHOICES_PER_SLICE = 40  # Likewise where the router must do the testing.
PLACEMENT_ROUNDS = 100  # Of filling slots and learning covers, on one set of servers.
PLACEMENT_NODE_LIMIT = 300  # An answer that takes longer is not worth its time, and counts as "perhaps".
MANY_SERVERS = 60  # Among more, the master's last watts cost far more than they are worth:
GAP_PER_MASTER_GAP = 50  # it is solved only to one part in this many of the gap that is left.
FIRST_MASTER_S = 2.0  # Doubled whenever the master runs out of it,
MOST_MASTER_S = 30  # until it finds no solution in this long.
LEAST_EXACT_S = 1.0  # A solve on one set of servers gets as long as all work so far, and at least this,
EXACT_SHARE_OF_REST = 0.25  # or this share of the time left,
MOST_EXACT_REST_S = 20  # counting no more than this.
REST_STEPS = 200  # Left to the search between two proofs, since the admission may go on changing for a while.
# The master and the placements are small and solved often, so HiGHS's heuristics cost more than they find.
LEAN_HIGHS: dict[str, Any] = NO_SUBMODELS | {"mip_heuristic_run_feasibility_jump": False, "mip_allow_restart": False}
# Presolve would take out the site model's counts by site, which are the best columns to branch on.
SITE_HIGHS: dict[str, Any] = LEAN_HIGHS | {"presolve": "off"}
