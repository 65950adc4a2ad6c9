"""Every constant that steers the search for protected plans. None bears on whether a plan or a bound is right."""

# Sharing the time.
FIRST_SHARE = 0.1  # For a plan without protection, which is only a start and a yardstick.
SIZED_FIRST_SHARE = 0.25  # With whole instances, the protected plan is much like it.
ADMISSION_SHARE = 0.5  # Admission comes before all else, so while more may fit it gets this much.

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

# The walk.
SPARE_TRIAL_CHANCE = 0.4  # The other trials change the normal plan.
STOP_MORE_CHANCE = 0.6  # After one server's spare instances, those of another nearby stop too.
WAKE_NOISE = 0.5  # Each trial misjudges the cost of waking each server by up to this,
STOPPED_BIAS = 1.3  # and would rather not wake what it has just stopped.
UNUSED_W = 0.5  # In typical instances: what is spare may draw this much too much, as some will turn out unused.
NEAR_SHARE = 0.02  # The walk returns to the best plan once it is this much worse,
TRIALS_BEHIND = 300  # or has been worse for this long.

# Annealing. Watts are in typical servers.
ROLE_ODDS = 0.1
SWAP_ODDS = 0.3
CLOSE_ODDS = 0.15
OPEN_ODDS = 0.05
OPEN_ODDS_PER_OVERLOAD = 0.3
SLOT_ODDS = 0.15
DESCENT_ODDS = 0.1
DESCENT_ODDS_PER_STREAK = 0.05
MOST_DESCENT = 0.2
HEADROOM = 0.2
FIRST_EXCESS = 5
REMEMBERED_EXCESSES = 30
EXCESS_QUANTILE = 0.8
EXCESS_FACTOR = 1.2
PATIENT_CHANCE = 0.05
LEAST_CHUNK = 20
TYPICAL_UPSET = 1.5
LIKING_NOISE = 0.5
KEPT_LIKING = 0.1
HEAVY_LIKING = 0.1
RETRY_CHANCE = 0.1
LEAST_STEPS = 30
MOST_STEPS = 800
SKETCH_STEPS = 2500
MOST_CHUNKS = 6
MOST_STALENESS = 15
LEAD_TIGHTENING = 0.2
HEAVIEST_FAILURE = 100
SLOT_STEPS = 10
MEND_STEPS = 200
REPAIRS_PER_TRIAL = 4
FAILURES_PER_TRIAL = 6
FAILURE_WEIGHT = 0.3
STUBBORN_WEIGHT = 1.4
WEIGHT_FORGETTING = 0.03
LIST_HITS_EFFORT = 1
NEAR_URGENCY = 3
HOPED_SHARE = 0.7
TROUBLE_DECAY = 0.95
MOST_ROUNDS = 5
NEGLIGIBLE_W = 0.3
RELIEF_SAMPLE = 25
HOPE = 3.5
WORTHWHILE = 0.2
WALK_SHARE = 0.05

TESTED_SHARE = 0.35
COVERS_PER_TEST = 3
TEST_EFFORT = 200
ENTRIES_PER_EFFORT = 40
HEAVIEST_MEAN = 30
KEPT_WEIGHT = 0.3

# Proposals.
TABU_STEPS = 2
ROLE_TABU_STEPS = 3
BROKEN_RULE = 0.5
UPSET_WEIGHT = 3
SCORE_NOISE = 0.5
OPEN_STANDBY_CHANCE = 0.6
SWAP_NEARBY_CHANCE = 0.7
RESERVE_FACTOR = 1.1
FAILED_RESERVE_SHARE = 0.3
FORGOTTEN_RESERVE_SHARE = 0.03
MOST_PAIRS = 50
RESCUE_ROUNDS = 5
ROOM_ROUNDS = 3
STRICT = 0
RESCUE_SHARE = 3
RESCUE_PATIENCE = 3
TOKEN_SHARE = 0.05
OVERLOAD_W = 3
FAR_BEHIND = 1.0
FIRST_SCALE = 0.15
MOST_SPARE_CPU = 0.2
SPARE_CPU_SHARES = (0.4, 1.2)
FIRST_SKETCH_RISE = 1.5
FIRST_STRIDE = 0.3
STRIDE_DECAY = 0.65
LEAST_STRIDE = 0.01
EPISODE_TRIALS = 700
FIRST_EPISODE_TRIALS = 60
TRIALS_AFTER_A_GAIN = 400
SETTLING_TRIALS = 120
SETTLING_ROLE_ODDS = 0.3
SKETCH_CHANCE = 0.6
MOST_SKETCHED = 200_000
OVERLOAD_TIGHTENING = 0.12
OPEN_RISE = 1.2
OVERLOAD_RISE = 0.4
LOAD_TRUST = 0.7
KEPT_CPU = 1.2
RISES_TO_ADOPT = (1e-6, 0.7, 1.5, 1e9)
