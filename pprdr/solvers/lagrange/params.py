"""The method's tuning values, by stage. No bound's validity rests on any of them.

Read them as `params.NAME` at the point of use, so that a test or an experiment can patch them. The few limits
that kernels read stand beside those kernels, because Numba freezes them.

Units that recur:
    size: The number of cells, plus the number of placement variables.
    typical cost: What a MB costs from a cell's two cheapest senders, on average.
    step size: A price's move for each unit of relative violation, as a share of that price's scale.
"""

from typing import NamedTuple


class Run(NamedTuple):
    """A run of subgradient steps, whose size falls geometrically from the first to the last."""

    rounds: int
    first_step: float
    last_step: float


# The main loop.
BY_CONTENT = True  # Whether the decomposition by content runs first where it suits.
WARM_UP_STEPS = 60  # Steps before the first solution. They tell roughly where replicas are wanted.
ROUND_STEPS = 400  # Steps in a round.
FEWEST_STEPS = 50  # Steps in a round that is cut to fit the time limit.
TIME_MARGIN = 1.3  # Factor on estimated times, when work is fitted to the time limit.
FIRST_ROUNDING_BIAS = 0.2  # Added to the first primal average: a missing replica costs more than a spare one.
TINY_SIZE = 1000  # Size. Up to here the MILP takes a moment, so it starts after one short round.
HUGE_CELLS = 1_000_000  # Cells. Above this a round takes minutes, so a quick round comes first.
FAIR_GAP = 0.05  # Gap. Within it, such a huge instance does not spend a routing on the warm-up's solution.
QUICK_STEPS = 160  # Steps in the quick round.
SIZE_A_ROUND = 1000  # Size. Work that grows faster than the problem waits one round for each such size.
EARLY_EXACT = 4  # Factor by which branching, and the MILP of a nearly closed gap, start sooner.
EARLY_RESCHEDULE = 50  # Factor by which exact routing starts sooner where waiting is cheap.
NEARLY_CLOSED = 2e-5  # Gap. Below it most placement variables are fixed, and the MILP is small.
AT_EXIT = 0.99  # Share of its exit's cost at which a demand price counts as capped by the exit.

# Segments and the initial flow.
FEW_DECISIONS = 100_000  # Placement variables. Idle periods are merged only above this many.
LEAST_SAVING = 4  # Periods of life for each period with demand. Idle periods are merged only above this.
MANY_CELLS = 10_000  # Cells. Above this the backlog schedule comes from a pooled flow.
MANY_PATIENT_CELLS = 50_000  # Cells. The same limit where waiting is cheap.
SLOW_FLOW = 1e9  # Cells × servers. Above this the initial flow is slow, so a quick solution comes first.
SOURCES = 64  # Servers. With `copy_per_ms`, a copy from further away is priced as from the last of these.
DEAR_WAIT = 20  # Deliveries. Waiting is dear if a period of it costs as much as this many.
LONGEST_WAIT = 32  # Periods of spare cells that the pooled flow starts with, at most.
FEW_POOLED_ARCS = 100_000  # Arcs. A larger pooled flow is first priced on a sample.
SAMPLE = 6  # The sample takes one source in this many.
UNDECIDED_SOURCES = 0.1  # Share of the sources that go into the first flow after the sample.
POOLED_REGRET = 3e-6  # Share of the cost that the other sources may lose by their fixed choices.

# Subgradient ascent.
RUNS = (  # The last run repeats.
    Run(rounds=1, first_step=0.25, last_step=3e-3),
    Run(rounds=2, first_step=0.08, last_step=1.5e-4),
    Run(rounds=6, first_step=0.05, last_step=1e-4),
    Run(rounds=16, first_step=0.1, last_step=3e-5),
    Run(rounds=48, first_step=0.2, last_step=1e-5),
)
WARM_UP_RUN = (0.3, 0.05)  # The first and last step size of the warm-up.
WARM_UP_MEMORY = 0.1  # `MEMORY` during the warm-up, whose average must soon forget the start.
MOMENTUM = 0.9  # Weight of the previous direction in the next one.
MEMORY = 0.02  # Weight of the latest subproblem solution in the primal average.
STAGE_STEPS = 40  # Steps for which one list of senders is used.
LARGE_STEP = 0.02  # Step size. Above it a list of senders is used for half as many steps.
DEMAND_GAIN = 0.7  # Typical costs. The scale of a demand price at its start.
GROWTH = 0.3  # Share of a price's distance from its start that is added to its scale.
COVER_GAIN = 0.2  # Copies. The scale of a cover price, unless the cost of a cell is less.
LEAST_COVER_GAIN = 1e-3  # Costs of a cell. Added to that scale, in case copies are free.
BANDWIDTH_GAIN = 3.0  # Typical costs. The scale of a bandwidth price, whose violations are small.

# The choice of subproblem.
CORE_ITEMS = 256  # Items in a knapsack's core, at most.
ROOM_UNITS = 1024  # Units to which the quick search of a core rounds the free room.
CORE_STATES = 2048  # Packings. The exact search of a core stops once it holds more.
FIXING_STATES = 64  # Packings. The same for reduced costs, which take one search for each content.
KNAPSACK_GAIN = 0.05  # Share of the gap. Knapsacks start once one content's room on each disk is worth this.
TABLE_ITEMS = 20  # Contents alive at once. Up to here the subsets that fit a disk are tabulated.
TABLE_ENTRIES = 50_000_000  # Entries in those tables, at most. This bounds their memory.
FEW_CELLS = 10_000  # Cells. Above this, period knapsacks get a second run before bandwidth knapsacks start.
CHEAP_COPY = 4  # Costs of a cell. With dearer copies, the dynamic programme gets a run before knapsacks do.
PRICE_FLOOR = 1.0  # Typical costs. A packing's own bandwidth price is at most this far below the common one.
PRUNING_SPREAD = 0.15  # Typical costs from the common bandwidth price to the two prices that prune packings.
PRICE_FOLLOW = 0.15  # Share of the way that the common price moves towards the best packing's, each step.

# Dives. Each dive draws a value from each range, so that dives differ.
DIVE_STAGE = 25  # Steps between two rises of the proximity bonus.
DIVE_MOMENTUM = 0.6  # `MOMENTUM` during a dive. With more, the prices answer the servers' choices too late.
FRESH_MOMENTUM = 0.85  # The same where the prices are still far from their optimum.
DIVE_STEP = (0.015, 0.035)  # The range of the first step size.
DIVE_MEMORY = (0.05, 0.09)  # The range of `MEMORY` during a dive.
LARGEST_DIVE_STEP = 0.2  # Step size, at most.
NARROW_GAP = 5e-4  # Gap. Above it a dive's temperature is a power of gap / `NARROW_GAP`.
WIDEST_RATIO = 100  # That ratio, at most.
TEMPERATURE_POWER = (0.3, 0.7)  # The range of that power.
FIRST_BONUS = 0.01  # Costs of a cell. The proximity bonus at the start of a dive.
BONUS_GROWTH = 20  # Factor by which the bonus grows over a dive.
STEP_DECAY = 0.25  # Factor by which the step size shrinks over a dive.
FRESH_BOOST = 8  # Factor on the first step size, where the prices are still far from their optimum.
BONUS_A_STEP = 40  # Bonus / step size, at most. With smaller steps the prices could not answer the bonus.
DECIDED = 0.05  # A primal average within this of 0 or 1 is decided.
EARLY_PART = 0.35  # Share of a dive during which the undecided variables are noted for the local search.
LATEST_WEIGHT = 0.6  # Weight of the last subproblem solution, against the average, in a dive's rounding.

# Local search.
MOVE_ARCS = 6  # Senders that a cell has, at least.
MOVE_MARGIN = 0.7  # Typical costs above its price up to which a cell has every sender.
UNSERVED = 100.0  # Factor on a cell's expected price, charged for each MB that it does not get.
MUCH_WAITING = 0.1  # Share of the MB. If more are put off, and cheaply, each dive gets its own schedule.
SWEEPS = 4  # Sweeps of exchanges, at most. Later ones find next to nothing.
FEW_CONTENTS = 24  # Undecided contents on a server. Up to here, every exchange of two is tried.
FEW_SERVERS = 100  # Servers. Above this, crossovers go only from a dive to the incumbent.

# Simulated annealing. The *excess* is the incumbent's cost less the bound.
ANNEALING_GAP = 1e-3  # Gap. Below it the dives do better.
FIRST_ANNEALING_ROUND = 3  # The round of the first run.
ANNEALING_GAIN = 0.01  # Share of the excess. A run that saves more is followed at once by a longer one.
ANNEALING_GROWTH = 4  # Factor on the length of that run, or else on the round of the next one.
ANNEALING_TEMPERATURES = (0.4, 0.07)  # Shares of the excess a stay, at the start and at the end of a run.
WORK_A_CELL = 7  # Looks at an arc that take as long as a step spends on a cell. A variable takes about one.
OVERLOAD_PENALTY = 5.0  # Typical costs by which a server's price would rise if its load were doubled.
MULTIPLIER_STEP = 0.2  # Share of the way that a bandwidth multiplier moves to its marginal price, each sweep.

# Large catalogues: the data placement stage. The solver's own values are in `data_placement.params`.
CATALOGUE_ITEMS = 128  # Contents alive at once. Above this, the catalogue counts as large.
MOST_DISTANCES = 20_000_000  # Distances from clients to servers that are stored. This bounds memory.
START_STAGES = 2  # Stages of LP steps before each round of annealing.
STATIC_PRICE_SHARE = 0.5  # Share of the LP's prices from which the ascent starts, if there are many periods.
SWEEP_GROWTH = 4  # Factor by which each round of annealing is longer than the one before.
MOST_SWEEPS = 1024  # Sweeps in a round of annealing, at most.
PLACES_A_SWEEP = 100  # Servers × contents. The stage ends after one sweep for each such number.

# Large catalogues: replanning.
SETTLING_STEPS = 40  # Steps of the short first run. Its bound is within some 0.1% of the final one.
SETTLING_RUN = (0.1, 0.01)  # The first and last step size of that run.
FEW_PLACES = 1_000_000  # Placement variables. Above this, the steps before the first round use two threads.
SWEEP_STEPS = 4  # Steps that one sweep of replanning counts as.
FIRST_SWEEPS = 3  # Sweeps of the first replanning.
DIVE_EVERY = 4  # Rounds. One in so many still dives, since replanning only prices the bandwidth.
MARGINS = (0.02, 0.5)  # Share above its price that a cell will pay, in the first sweep and in the last.
REPLAN_NOISE = 0.04  # Standard deviation of the log of the noise on savings, in the first sweep.
NOISY_SWEEPS = 50  # Sweeps. With fewer, the noise starts lower, as there is no time to undo it.
REPLAN_GAIN = 0.2  # Typical costs. The first step of a bandwidth price.
REPLAN_DECAY = 0.3  # Factor by which that step shrinks over the sweeps.
CROWDED_STEP = 0.4  # Step size of a bandwidth price where a server's sole replicas alone overload it.
PERIOD_STATES = 100  # States at which one period's core knapsack stops.
UNCOVERED = 1e4  # Costs of a cell. What a content's first replica earns in the last sweeps.
LAST_SWEEPS = 10  # Sweeps at the end that restore feasibility, at most.

# Branching and the reduced MILP.
WINDOW = 7  # Periods in a window. Longer windows lose less at their ends, and have larger trees.
TREE_STARTS = 3  # Times that the trees are started, each time in shifted windows.
WORTHWHILE = 5e-3  # Share of the gap. Branching goes on while a round of it promises this much.
NODE_STEPS = ((30, 0.04), (40, 0.01), (40, 0.0025), (30, 0.0005))  # A node's stages, as (steps, step size).
STEPS_A_BRANCHING = 80  # Steps that one branching counts as. A window's steps are cheap.
FRACTIONAL = 0.03  # A primal average within this of 0 or 1 is not branched on.
MILP_MARGIN = 0.25  # Typical costs above its price up to which a cell keeps its senders in the first MILP.
MILP_WIDENING = 3  # Factor by which that margin, and `MILP_SOURCES`, grow with each attempt.
MILP_SOURCES = 8  # Nearest sources of a copy that the first MILP tells apart.
FEW_MILP_COLUMNS = 10_000  # Columns. Below this the heuristics of HiGHS cost little, and stay on.
FEW_MILP_ARCS = 20_000  # Cells × servers. Up to here the first MILP has every sender.
NARROW_ATTEMPTS = 4  # Attempts after which any MILP has every sender.
