"""Every constant that steers the search for protected plans. None bears on whether a plan or a bound is right."""

# Sharing the time.
FIRST_SHARE = 0.1  # For a plan without protection, which is only a start and a yardstick.
SIZED_FIRST_SHARE = 0.25  # With whole instances, the protected plan is much like it.
ADMISSION_SHARE = 0.5  # Admission comes before all else, so while more may fit it gets this much.
STOP_GRACE_S = 1.0  # A solve that is stopped before it has a protected plan gets this long to make one.

# The portfolio: each method's share of the effort, against 1 for the main one.
WALK_SHARE = 0.05  # Beside the annealing, the walk only trims standbys.
RESCUE_SHARE = 3  # Loss comes before power,
RESCUE_PATIENCE = 3  # until each lost flow has had about this many tries in vain.
TOKEN_SHARE = 0.05  # Even then another design may let one be saved.

# Repairs.
MARGIN_SHARE = 0.4  # Of the normal margins. Headroom is there to be used.
SPARE_STEPS_PER_FLOW = 200  # Room in the pool for rerouting each hit flow many times.
ENTER_EFFORT = 1500  # Python's overhead for one failure,
HIT_FLOW_EFFORT = 3  # and booking each flow that it hits.
SHEDDING_ROUNDS = 3  # Where not all fit, negotiate this often,
SHED_SHARE = 0.7  # and each time give up flows for this share of the overload.
HARD_TOLL = 1e9  # Times a resource's weight: no overload pays.
STRESS_ATTEMPTS = 3  # Further tries at a failure that loses flows, where no plan is to be made.
HOPELESS_EFFORT = 200_000  # For the proof that a flow cannot be saved.

# Growth.
GROWTH_ATTEMPTS = 8  # Routes for one flow, whose stops may not fit together.
GROWTH_EFFORT = 50_000  # Before a flow counts as having no way.
GROWTH_STEP_EFFORT = 5000  # Python's overhead for one flow.
GROWTH_NOISE = 0.1  # Among equals, any may be chosen.
LEAST_WAKE_W = 0.01  # Even what is free is not started for nothing.
ROOM_SHARE = 0.3  # Filling a server costs this share of another standby.
OVERLOAD_W = 3  # In standbys: a rescue would rather start this many than cross one more full link.

# Room for repairs, and the rescue of lost flows.
RESERVE_FACTOR = 1.1  # A little more than a repair lacks, since flows come whole.
FAILED_RESERVE_SHARE = 0.3  # This much of the reserve goes back when normal routes cannot keep out of it,
FORGOTTEN_RESERVE_SHARE = 0.03  # and this much at each negotiation, as the design moves on.
ROOM_ROUNDS = 3  # Of reserving and negotiating again, for a design,
RESCUE_ROUNDS = 5  # and for a flow.
MOST_PAIRS = 50  # Where more are lost, this many tries count as one for each.

# The walk.
SPARE_TRIAL_CHANCE = 0.4  # The other trials change the normal plan.
SAVE_CHANCE = 0.3  # While more flows may be saved, this share of trials starts whatever that takes.
STOP_MORE_CHANCE = 0.6  # After one server's spare instances, those of another nearby stop too.
WAKE_NOISE = 0.5  # Each trial misjudges the cost of waking each server by up to this,
STOPPED_BIAS = 1.3  # and would rather not wake what it has just stopped.
UNUSED_W = 0.5  # In typical instances: what is spare may draw this much too much, as some will turn out unused.
NEAR_SHARE = 0.02  # The walk returns to the best plan once it is this much worse,
TRIALS_BEHIND = 300  # or has been worse for this long.
PATIENCE_PER_SERVER = 12  # Trials without a gain, before an excursion.
HOT_TRIALS = 20  # It starts with so many,
HOT_ALLOWANCE = 1.0  # each of which may cost this many servers more.

# Episodes of annealing. From here on, watts are in typical servers.
FIRST_EPISODE_TRIALS = 60  # The first only trims the plan with standbys added, so that a short limit gets something.
EPISODE_TRIALS = 700  # By then the penalties are heavy, and the design hardly moves.
TRIALS_AFTER_A_GAIN = 400  # One gain is often followed by more.
FAR_BEHIND = 1.0  # An episode this far above the best plan ends at once.
FIRST_SCALE = 0.15  # Light penalties let the design move while it is far from fitting.
OVERLOAD_TIGHTENING = 0.04  # They grow by up to this with what a negotiation leaves,
LEAD_TIGHTENING = 0.06  # and by up to this with the design's lead over the best plan.
NEGOTIATION_SHARE = 0.35  # Of the effort, at most. It includes repairing every failure.
MOST_STALENESS = 15  # After this many accepted trials, every failure is repaired afresh.

# Sketches.
SKETCH_CHANCE = 0.6  # The other episodes start from the best plan.
MOST_SKETCHED = 200_000  # Flows times servers. Beyond this, one episode takes all the time there is.
SKETCH_STEPS = 2500  # For each step down in watts.
FIRST_SKETCH_RISE = 1.5  # It starts above the best plan, since it may want more CPU.
FIRST_STRIDE = 0.3  # Watts fall by this at a time,
STRIDE_DECAY = 0.65  # by less after each failure,
LEAST_STRIDE = 0.01  # and down to this.
MOST_SPARE_CPU = 0.2  # Of the demand. A plan with more has it for its covers' sake.
SPARE_CPU_SHARES = (0.4, 1.2)  # Of the best plan's spare CPU. How little will do is not known.
SETTLING_TRIALS = 120  # A sketch's slots know nothing of traffic, so at first only those change,
SETTLING_ROLE_ODDS = 0.3  # and roles.
RISES_TO_ADOPT = (1e-6, 0.7, 1.5, 1e9)  # A design that strands flows gets as few more watts as will mend it.

# Moves.
TEMPERATURE = 0.06  # Low, since designs differ by a fraction of a server.
SLOT_TEMPERATURE = 0.008  # Changes of slots are many and small, so they run cooler.
PACE = 4  # A trial is several times the work of one without failures, so the penalties' weights move faster in it.
SWAP_ODDS = 0.3  # Most gains come from swapping servers.
CLOSE_ODDS = 0.15  # The cover search makes up for a closed server, so this fits more often than without failures.
SLOT_ODDS = 0.15  # It also changes slots in every other move.
ROLE_ODDS = 0.1  # Between active and standby.
OPEN_ODDS = 0.05  # Opening one is a step back,
OPEN_ODDS_PER_OVERLOAD = 0.3  # but the way out of overload.
DESCENT_ODDS = 0.1  # Asking only for fewer watts finds changes that no single move makes,
DESCENT_ODDS_PER_STREAK = 0.05  # above all just after a new best plan,
STREAK = 5  # until this many trials have failed.
MOST_DESCENT = 0.2  # It asks for up to this much less.
HEADROOM = 0.2  # Other moves may add up to this,
OVERLOAD_RISE = 0.4  # up to this more under overload,
OPEN_RISE = 1.2  # and opening a server up to this.
OPEN_STANDBY_CHANCE = 0.6  # Standbys are cheaper.
SWAP_NEARBY_CHANCE = 0.7  # A neighbour can take over most of a server's flows.

# The cover search.
LEAST_STEPS = 30  # A move gets between these, evenly on a log scale: most need few,
MOST_STEPS = 800  # and the best need many.
SLOT_STEPS = 10  # A change of slots should stay small.
MEND_STEPS = 200  # For a design that routing found at fault.
TYPICAL_UPSET = 1.5  # Servers' worth of traffic that it may displace. More is slow to route, and seldom fits.
UPSET_WEIGHT = 3  # Displacing one server's traffic is as bad as this many broken covers.
BROKEN_RULE = 0.5  # In covers: what breaking a limit on watts or CPU costs, however slightly.
SCORE_NOISE = 0.5  # Less than a cover, so it only breaks ties.
TABU_STEPS = 2  # A slot is not changed back for this long,
ROLE_TABU_STEPS = 3  # nor a role.
HEAVIEST_MEAN = 30  # Once the covers' weights have grown to this,
KEPT_WEIGHT = 0.3  # they keep this share.
LIKING_NOISE = 0.5  # Free slots go by traffic, and then roughly
KEPT_LIKING = 0.1  # to what is there already
HEAVY_LIKING = 0.1  # and to functions that need much CPU.
LOAD_TRUST = 0.7  # A server's load says this much about the CPU that it can be brought.
KEPT_CPU = 1.2  # A proposal keeps a random share of the spare CPU, up to this and at most all.
TESTED_SHARE = 0.35  # Of the flows, those with least delay to spare. The others are seldom stranded.
COVERS_PER_TEST = 3  # More would say much the same.
TEST_EFFORT = 200  # Python's overhead for testing one failure.
ENTRIES_PER_EFFORT = 40  # The search's own count of what it has read.

# Trials.
RETRY_CHANCE = 0.1  # Routing is random, so a rejected design may pass another time.
REPAIRS_PER_TRIAL = 4  # Of a design that strands flows.
FIRST_EXCESS = 5  # How much too dear a trial may look at first. That is learnt
REMEMBERED_EXCESSES = 30  # from so many accepted ones,
EXCESS_QUANTILE = 0.8  # leaving out the luckiest,
EXCESS_FACTOR = 1.2  # with some to spare.
PATIENT_CHANCE = 0.05  # Some trials have no such limit, so that it can rise again.

# What failures add to a trial's cost.
FAILURES_PER_TRIAL = 6  # The others keep their last penalties.
NEAR_URGENCY = 3  # Those near the change go first,
TROUBLE_DECAY = 0.95  # and those that have lately ended trials.
FAILURE_WEIGHT = 0.8  # Against normal penalties. A repair has more room, and many overload the same link.
STUBBORN_WEIGHT = 1.4  # It grows by this factor when negotiation cannot fit the failure,
HEAVIEST_FAILURE = 100  # up to this,
WEIGHT_FORGETTING = 0.03  # and drifts back.
HOPED_SHARE = 0.7  # Until a failure is repaired, it is hoped to cost this share of what it did.
MOST_ROUNDS = 5  # Of relief for one failure,
RELIEF_SAMPLE = 25  # each for so many flows.
NEGLIGIBLE_W = 0.3  # In watts: a penalty that is not worth a round.
HOPE = 3.5  # Further rounds gain at most this many times the last one,
WORTHWHILE = 0.2  # and are made only while one gains this share of what the failure has got worse.
LIST_HITS_EFFORT = 1  # For each flow, to find the failures that hit it.
