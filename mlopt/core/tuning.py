"""The constants that steer the default method. `benchmarks/ablation.py` shows what the heuristics behind them pay.

Those of a published algorithm stand with its equations, and guards against rounding with the code that they guard.
"""

from math import inf

# Trust region and line search
GOOD_RATIO = 0.75  # the default's η₂
BACKTRACKS = 5
RESTART_RADIUS = 1e-3  # of the first radius
COLLAPSED_RADIUS = 1e-3  # of the largest radius so far
GAUSS_NEWTON_FALL = 0.2  # of the value, in one step

# Forcing term and Hessian reuse
FIRST_FORCING = 0.1
MOST_CYCLES = 30  # accelerated ones, on one Taylor model
CYCLES_A_DIGIT = 2  # where the model is trusted no further; what takes longer is nearly flat, and predicts badly
REUSE_RATIO = 0.5  # the paper's η_H
REUSE_ERROR = 0.15  # the paper's ε_H
LOOSEST_FORCING = 0.3
REUSE_STEP = 0.25  # of the radius
SPENT_GAIN = 0.25  # a gain below this share of the decrease so far

# Cycles
BRIEF_REDUCTION = 1e-6  # a reduction of χ that takes too few cycles to repay fresh vectors for acceleration
RECEDING = 0.01  # the share of the active set that one cycle must free
FAST_CYCLE = 0.05  # a cycle's gain over the last one's
DIRECT_SHARE = 1 / 16  # of the finest level's unknowns: there a factorization, which is not counted, is next to free
MOST_FACTORIZED = 4000  # unknowns of such a level, if it is no stencil
MOST_GATHERED = MOST_FACTORIZED  # entries of a coarse level that every rank holds whole
WEAK_COUPLING = 1 / 3  # of the strongest axis, below which an axis is not coarsened
# Algebraic levels are found anew when the diagonal has changed by this factor in this share of its entries
ALGEBRAIC_DRIFT, DRIFTED_SHARE = 4.0, 0.1
STIFF_UPDATE = 0.1  # Σ weight × vectorᵀ D⁻¹ vector, with the base's diagonal D

# Patches
LEAST_PATCHED, LEAST_PATCHED_BELOW = 1000, 200  # unknowns; the second, below a level that has a patch
PATCH_ROUNDNESS = 0.32  # det M / (trace M / axes)^axes for a node's second moments M; in a plane, couplings of 1 and 10
PATCH_JUMP = 10.0  # between the diagonal entries of neighbours
PATCH_SHARE, SMALL_PATCH = 0.08, 500  # of the nodes, or else this many
FACTOR_FLOPS, SOLVE_FLOPS = 300, 4  # nodes × band², and nodes × band, for each node of the level
GATHERED_PATCH = 100_000  # nodes that every rank may solve for, even if its own are fewer
WHOLE_NODES, WHOLE_FLOPS = 600, 400_000  # about what the bookkeeping of the levels below costs

# Stronger linear solvers
# Cycles over which the error is watched; the factor for each, above which they are too slow
WATCHED_CYCLES, POOR_CONTRACTION = 5, 0.6
SETTLED_ACTIVE_SET = 0.01  # the share by which its size may change over those cycles
CYCLE_COST, ALGEBRAIC_COST = 15.0, 1000.0  # nanoseconds for each entry: a cycle; set-up and some twenty cycles
CYCLE_OVERHEAD = 1e6  # nanoseconds, on a level of any size
# Unknowns up to which a penalty makes cycles dear; what a step then costs
SMALL_PENALIZED, PENALIZED_CYCLES = 20_000, 10
DIRECT_ROUNDS = 4  # those after the first are iterative refinement, or mend a projection
DIRECT_FACES = 30  # the active-set method gives up when so many have not lowered the model
INVERSE_ITERATIONS = 12

# Coarse levels that supply a start
CONTROL_STRIDE = 2  # the surrogate's steps converge so fast that every other level is start enough
SMALLEST_START = 100  # unknowns; Newton's method on a smaller level costs as much, and gains little
SMALLEST_STAGE = 600  # unknowns; with constraints or a state equation, a smaller level takes as long
NEWTON_START_REDUCTION, START_REDUCTION = 0.1, 1e-3  # of χ: with Newton steps, and with others
START_STEP_SHARE = 0.03  # on a fourth-order level that only supplies a start: of its first step
FIRST_BUDGET = 4  # iterations; the budget doubles each time that it is renewed
CONFIRMED_GAIN = 0.1  # of the coarse level's decrease, which the finer one must see too
SIGNIFICANT_GAIN = 0.01  # of all that the finer one has gained
BUDGET_COST = 3.0  # iterations on the finest level that one coarse level may cost
ITERATION_OVERHEAD = 10_000  # unknowns that cost as much as an iteration does on the smallest level
RESOLVED_NODES = 16  # nodes, below which a jump cannot be told from a curve
# A third difference, and the gap between cubic and linear, as shares of a field's range
START_JUMP, RINGING = 0.1, 2e-3

# The default stop
ENERGY_SHARE = 1e-7  # of the energy in the field's variation, for χ
STEP_SHARE = 1e-5  # of a field's range, for the last step
FLOOR_ENERGY_SHARE, FLOOR_GRADIENT_SHARE = 1e-2, 1e-8  # up to which a χ at its rounding floor counts
EVEN_DIAGONAL = 16.0  # the spread of a field's diagonal that its boundary alone may cause
ROBUST_ACCURACY = 1e-4  # in the energy norm, of the Newton step that decides where χ cannot
CHECKING_REDUCTION = 0.03  # of χ by the step that confirms a point: more than a sweep alone achieves
VANISHED = 1e-18  # a field this much smaller than it has been is zero

# The stop for fourth-order problems and controls
NEWTON_STEP_SHARE = 1e-6  # of the field's size
DECREASE_SHARE = 1e-8  # of the objective's size
PROBE_ACCURACY = 0.05  # of a step that serves as the measure, in the energy norm
GAP_SHARE = 1e-11  # of the objective's size
LEAST_CONTROL_SHARE = 1e-12  # of the largest control's size, that another counts as having

# Saddle points, stagnation and unboundedness
SADDLE_PRODUCTS, SADDLE_CYCLES = 30, 15  # that a search for negative curvature takes
# A radius that no definite Hessian reaches; the least overlap, over the typical one
SADDLE_RADIUS, SADDLE_OVERLAP = 1e18, 0.03
PATIENCE_AT_FLOOR = 5  # iterations without progress
PATIENCE = 50
FAR_BELOW, FAR_BELOW_START = 1e30, 1e15  # a value below minus both, the second times its first size, is unbounded
DRIFT_SHARE = 1e-3  # of the objective's size, by which each step of a drifting field still lowers it
FAR_OUT = 1e3  # times the first radius

# Constraints on integrals
FEASIBLE_GAP, ROUNDED_GAP = 1e-8, 1e-12  # a gap, as a share of the size of its integral
SETTLED, ROUGHLY_SETTLED = 1e-6, 1e-2  # a multiplier's last change, as a share of it; the second on coarse levels
LEAST_INTEGRAL = 1e-6  # an integral counts as having at least this share of the largest size it has had
PENALTY = 300.0  # in stiffnesses
SLOW_GAP, PENALTY_GROWTH = 0.03, 10.0  # a gap that falls by less gets its penalty raised by this
STUCK_GAP, STUCK_ROUNDS = 0.9, 3  # a least violation that keeps this share for so many rounds is infeasible
COLLAPSED = 1e-4  # of an integral's gradient
CANCELLED = 1e-4  # of the violations' gradients
OVERWHELMING = 1e8  # a penalty, over its first value
TELLING_UNKNOWNS = 2000  # unknowns of a level whose penalties, if they sufficed, suit all finer ones
MULTIPLIER_ROUNDS, UNBOUNDED_ROUNDS = 60, 3

# Bounds on states
STATE_PENALTY = 100.0  # the first, in units of the objective and of the state's range
ROUGH_GAP = 1e-5  # on coarse levels, as a share of the state's range
FEW_CONTACTS = 40  # nodes, for which a solve each costs less than factorizing the optimality system
SETTLED_FORCE = 1e-4  # the last change in the multipliers' total, as a share of it
# The forces' relative error: up to which they count as right, and above which their penalty grows no further
QUIET_FORCES, NOISY_FORCES = 1e-6, 1e-3
LEAST_RANGE = 0.01  # of a state, as a share of its size, since solves have relative errors

# Surrogate Hessians
PRODUCT_ACCURACY, BEST_ACCURACY = 1e-5, 1e-12  # of the solves; the gradient at the next point is exact again
FIRST_SURROGATE = 300  # unknowns of its state
SURROGATE_SLACK = 1.3  # on the size that a coarser level needed, since chains of odd sizes differ a little
LARGEST_SURROGATE = {1: (20_000, 0.02), 2: (5_000, 0.02), 3: (1_000, 0.002)}  # by dimension; or this share of the state
# Of the largest curvature: the least that any control is given, for what the coarse state cannot feel
CURVATURE_FLOOR = 1e-6
SOFT_PRESSURE = 1e-7  # the compressibility of its flow on a face, as a share of the Schur complement
SURROGATE_REDUCTION = 1e-3  # of χ; a surrogate is seldom truer than that
CG_RESTART = 100  # iterations; an indefinite surrogate makes them erratic
# In the curvature along a step, as a share of the surrogate's
MISMATCH, POOR_MISMATCH, USELESS_MISMATCH = 0.2, 0.75, 1.5
TRUSTED_CONTRACTION = 0.1  # of χ, by a step of the surrogate alone
UNCHECKED_GAIN = 1.0  # of the gain that ends the cycles
MOST_FACES = 100
FACE_ACCURACY, FACE_ITERATIONS = 1e-7, 12  # the preconditioner is nearly exact, unless the model is not convex
BISECTIONS = 12
BLIND_MOVES = 3  # along which the dual function does not rise, as only happens where K is not convex

# Solves with a state's Jacobian
ALWAYS_DIRECT = 1000  # unknowns that are never coarsened
MOST_DIRECT = {1: inf, 2: 1_500_000, 3: 50_000}  # by dimension
CHEAP_DIRECT = {1: inf, 2: 400_000, 3: 20_000}  # up to here it beats algebraic levels, over many solves
# Of two cycles each; the second number where nothing else is left to try
BICGSTAB_ITERATIONS, LAST_ITERATIONS = 12, 400
ELEMENT_ITERATIONS = 40  # in place of the first for vectors and degree 2, on which sound cycles contract more slowly
JACOBIAN_DRIFT = 1.3  # the factor by which the diagonal may change before the coarse levels are built anew
SKEW = 0.5  # of the diagonal: convection beyond this, a cell Péclet number of 1, defeats Gauss–Seidel
NET_FLOW = 0.01  # of the gross flow into and out of an enclosure: what interpolated boundary values may explain
CYCLE_TRUST = 1e3  # how far one cycle may be from the solution in size, and still measure its error

# Time steps
BAND_FLOPS = 4e6  # unknowns × width², up to which each Jacobian is factorized as a band
FACTORIZATION_SOLVES = 150  # what a sparse LU costs
LAGGED_ITERATIONS, FRESH_ITERATIONS = 25, 3  # with an earlier step's LU: the most, and what even a recent one needs
SETTLED_JACOBIAN = 1e-2  # of a step's change: Newton's method keeps its Jacobian over a shorter move
FEWEST_CHECKPOINTS = 6

# Surrogates in space and time
FIRST_GROUPS, FIRST_SPANS = 128, 16
CHEAP_SURROGATE = 2e6  # entries in the bands of all groups; or one for each true state
SURROGATE_BYTES, MOST_SURROGATE_BYTES = 600, 3e9  # the first for each coarse state of each group
LEAST_WORKING_BYTES = 1e8  # that a surrogate may take, however little the steps may
LOW_RANK, LEAST_EIGENVALUE = 400, 0.005  # the most Lanczos steps; what is left out, as a share of R
TRUE_CURVATURE_FLOOR = 1e-11  # as `CURVATURE_FLOOR`, for rounding alone
FACE_PASS_ACCURACY, FEWEST_FACE_PASSES, MOST_FACE_PASSES = 1e-7, 30, 2000
# Nanoseconds, of which only ratios matter: a coarse pass each way, and a factorization of the optimality system
PASS_OVERHEAD, PASS_COST = 1e5, 40
KKT_COST, KKT_SEPARATOR_COST, KKT_CONTROL_COST = 8000, 2.0, 1000

# Layouts
LAYOUT_TOLERANCE, LAYOUT_ITERATIONS = 5e-3, 2000
UNFILTERED_TOLERANCE = 1e-5  # such a problem may be no layout at all, and want an accurate answer
LAYOUT_FEASIBLE = 1e-6  # of the most that the design can change a constraint, to first order
MOVE_LIMIT, LEAST_MOVE = 0.3, 1e-9  # of each variable's range
POOR_RATIO = 0.25  # below it, asymptotes are fitted to the trial point's gradient
MERIT_WEIGHT = 2.0  # times the multipliers
RESOLVED_FILTER = 1.4  # cells in its radius, on the coarsest level
LAYOUT_DIRECT = 2500  # entries of the level at which a cycle ends
LAYOUT_ACCURACY = 0.2  # of a state in the energy norm, as a share of the tolerance; the value's error is its square
RESULT_ACCURACY = 1e-6  # of the state in a layout's result
CHEBYSHEV_DEGREE = 2  # of the smoother on a matrix-free level
