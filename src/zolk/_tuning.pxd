# Every tuning constant of the compiled code, with its reason. Use one as `tuning.NAME`.
#
# Each is a C literal, so it costs nothing at run time. Write a double with a decimal point or an
# exponent. The values were chosen on the families of `make sweep`; run it after any change.
# docs/glossary.md defines the terms.

cdef extern from *:
    # ---- Guards against overflow and underflow

    # Added to a divisor that may be zero
    const double TINY "1e-300"
    # The largest magnitude that survives a little more arithmetic
    const double LARGE "1e300"
    # An entry of x0 below this says nothing about its variable's unit.
    const double LEAST_UNIT "1e-100"
    # These keep the square of a difference interval finite and above zero.
    const double LEAST_INTERVAL "1e-150"
    const double MOST_INTERVAL "1e150"
    # The noise divides other quantities, so even an exact f gets some.
    const double LEAST_NOISE "1e-290"
    # These keep the metric and its reciprocal finite.
    const double LEAST_METRIC "1e-280"
    const double MOST_METRIC "1e280"

    # ---- Rounding and noise

    # The roundings of one operation or a few, and of a long sum or a whole objective
    const double FEW_ULPS "4.0"
    const double MANY_ULPS "100.0"
    # Ever stricter tests of a figure against its standard error, or of a change of F against the
    # noise. The first serves where a mistake is cheap, and the second is three deviations of a
    # difference. The third holds through a long run of tests, and for a second difference. The
    # fourth holds if the level is itself well off, and the last is too much for a faint ripple.
    const double LIKELY_SIGMAS "3.0"
    const double CLEAR_SIGMAS "4.0"
    const double SURE_SIGMAS "8.0"
    const double PLAIN_SIGMAS "30.0"
    const double CREDIBLE "256.0"
    # An error above this share of its scale is more than rounding: f is noisy, or a prox inexact.
    const double NOISY_SHARE "1e-13"
    # Noise below this share of the decrease that `tol` allows cannot change a decision.
    const double HARMLESS_NOISE "0.3"
    # Six values give the level only roughly, so two levels within this factor agree.
    const double SAME_NOISE "5.0"
    # At this share of a central interval, the third derivative hardly moves the witness.
    const double WITNESS_SHARE "1e-3"
    # Third differences vanish for a quadratic, so what is left of them is noise.
    const int TABLE_ORDER "3"
    # A short table settles the usual case, rounding. Longer ones confirm a higher level.
    const int SHORT_TABLE "6"
    const int LONG_TABLE "14"
    # A table's spacing is this share of the central interval, or it would see f bend. It is at
    # least the second share of a variable's size: tiny, yet visible in float32.
    const double SPACING_SHARE "0.05"
    const double LEAST_SPACING "2e-6"
    # A bend fades on a table that is this much closer. So many changes cover any useful spacing.
    const double RESPACING "50.0"
    const int MOST_TABLES "10"
    # How far a node may be from even spacing. Below 1, the nodes stay apart and in order.
    const double NODE_JITTER "0.6"

    # ---- Differences

    # The first central interval, as a share of each variable's size. It is near the fourth root
    # of the machine epsilon, which suits a second difference. Noise widens it, up to the limit.
    const double FIRST_INTERVAL "1e-4"
    const double WIDEST_GUESS "0.2"
    # A second difference of this many noises gives six digits of the curvature, which is enough.
    const double MOST_DIFFERENCE "1e6"
    # One above this share of f's scale may reach where f is no parabola.
    const double WIDE_DIFFERENCE "1e-4"
    # Steep first slopes overstate f's scale, so it is held within this multiple of F's decrease.
    const double MOST_SCALE "30.0"
    # Growth by this factor cannot step over a hill that the last interval would have seen. An
    # interval within it of the best will do, and one that shows nothing grows by its square.
    const double INTERVAL_GROWTH "4.0"
    # A variable near 0 gives no hint of its size, which is then taken to be this.
    const double LEAST_OWN_SIZE "2.0"
    # f ignores a variable that shows nothing at this multiple of its size. A search for an
    # interval, or for the edge of a plateau, gets so many rounds.
    const double LONGEST_INTERVAL "1e8"
    const int MOST_ROUNDS "14"
    # A wider parabola may change the slope by this share, and still count as the same.
    const double SLOPE_DRIFT "0.3"
    # An interval that a box cuts, or a decrease that a model predicts, is whole above this share.
    const double ALMOST_WHOLE "0.99"
    # After a value that is not finite, a forward probe changes side and comes this much closer.
    const double RETRY_SHRINK "7.0"
    const int MOST_RETRIES "5"
    # Bias grows as the square of the interval, so at this multiple it stands out 25-fold.
    const double WIDER_INTERVAL "5.0"
    # If the curvature there has faded below this share, the interval may not grow.
    const double SOME_FADING "0.8"
    # New intervals are not worth a gradient if the old errors lose under this share of a noise.
    const double HARMLESS_ERROR "1e-3"
    const int MOST_BIAS_CHECKS "4"

    # ---- What a gradient may leave out

    # Forward differences serve while the expected decrease is this many times what they can lose.
    const double FORWARD_MARGIN "100.0"
    # Curvatures are stale after this much misfit. Until then the pairs make up for their change.
    const double STALE_MISFIT "2.0"
    # So many first curvatures speak for the rest, if they lie within this factor.
    const int SAMPLE_SIZE "6"
    const double SAMPLE_SPREAD "6.0"
    # A wrong guess is mended later, so at first only this share of a slope's drift is allowed for.
    # The second share is, once the drift is this many times the last change of the other slopes.
    const double EARLY_DRIFT "0.1"
    const double LATE_DRIFT "0.7"
    const double STALE_SLOPE "3.0"

    # ---- Ties

    # With fewer equalities than this share of the variables, the probes that ties save do not
    # make up for the worse metric of the reduced problem.
    const double TIED_SHARE "0.4"
    # An elimination may take this many operations, a tenth of a second or so.
    const double TIE_OPERATIONS "2e8"
    # A tied variable needs room for the others to move this share of their size. That is ten
    # first intervals, or under noise about one interval.
    const double TIE_ROOM "1e-3"
    const double NOISY_TIE_ROOM "3e-2"
    # A change of ties costs a gradient, so the present ones are preferred by this factor.
    const double TIE_LOYALTY "4.0"

    # ---- The L-BFGS matrix

    # The curvature at a step's end is within this factor of the mean: a cubic is a rough guide.
    const double END_CURVATURE "3.0"
    # A damped pair keeps this share of the model's curvature, as in Powell's damping.
    const double DAMPING "0.2"
    # The largest factor on the metric, so that one wild pair cannot overflow the model
    const double MOST_SCALING "1e12"
    # Two pairs fit one symmetric matrix if their cross terms agree to this share.
    const double ASYMMETRY "1e-3"
    # A rebuild costs a product for each pair, so it waits until one pair in this many is new.
    const int REBUILD_DIVISOR "16"
    # A pair that keeps less than this of s @ y on the face would spoil the preconditioner.
    const double LEAST_FACE_PAIR "0.2"

    # ---- A banded Hessian

    # With fewer variables, the search for a band costs more than a band is likely to save.
    # With more, its arrays would take much memory, and a gradient is out of reach anyway.
    const int LEAST_BANDED "20"
    const int LARGEST_BANDED "200000"
    # An offset is at most the variables over this divisor, and small enough for a cheap factor:
    # of at most so many numbers, and about so many operations for each.
    const int BAND_DIVISOR "4"
    const double BAND_NUMBERS "1e7"
    const int WIDEST_BAND "256"
    # Each offset costs a gradient, and more than this would seldom pay.
    const int MOST_OFFSETS "12"
    # A zero entry is zero over any step, so the steps are long: this share of a variable's size,
    # and up to twice that.
    const double PATTERN_STEP "5e-3"
    # A coupling counts above the rounding of f, plus this share of f's changes.
    const double LEAST_COUPLING "1e-8"
    # An offset that this many rows miss is too rare to be worth a gradient.
    const int CLEAN_ROWS "3"
    # The shift that makes a band definite starts near the error of its entries. Beyond the limit,
    # they are no correlations at all.
    const double LEAST_SHIFT "1e-9"
    const double MOST_SHIFT "100.0"
    # So many offsets are measured at once. Each further one waits for a step, in case f is easy.
    const int CHEAP_OFFSETS "2"

    # ---- The subproblem and the line search

    # A model holds while it misses the changes of f by at most this share. A slope that
    # errs by as much loses only the square of it.
    const double FAIR_MISS "0.1"
    # Enough trials to cross the range of a double. No iteration that converges takes as many.
    const int MOST_TRIALS "40"
    # A cut keeps this share of a step, and a trial stays this far inside its bracket.
    const double BACKTRACK "0.1"
    # The subproblem is solved when a round adds less than this share to the predicted decrease.
    const double MODEL_ACCURACY "1e-4"
    # Conjugate gradients aim this much lower, so that they are not what ends the rounds. They get
    # this many iterations, plus two for each pair.
    const double CG_ACCURACY "0.1"
    const int CG_ITERATIONS "20"
    # With no stop in sight, a solve gets this many operations, or the d**2 that a gradient takes.
    # That is at least so many products with B, shared by so many Newton steps.
    const double SOLVE_OPERATIONS "5e5"
    const int LEAST_PRODUCTS "12"
    const double LEAST_ROUNDS "4.0"
    # A gradient step descends up to twice the safe length. It is cut beyond this multiple.
    const double OVERSTEP "1.5"
    # A step that is cut to this share is too short to matter. If a fit's fresh differences fail on
    # it, they are not those of a smooth f.
    const double LEAST_TRUST "1e-6"
    # A parabola finds the minimum in few trials or never. The first gains the most, so each further
    # one takes this many more variables, to be worth its share of a gradient.
    const int VARIABLES_PER_REFINEMENT "12"
    # A smaller relative change of the step adds under half a percent to its decrease.
    const double LEAST_CHANGE "0.07"
    # A trial goes at most this many times as far as the best, for each trial so far.
    const double EXTRAPOLATION "6.0"
    # If a longer trial won and the parabola points this much farther still, F is flattening as an
    # exponential does. A parabola only creeps along that, so the next trial extrapolates.
    const double STILL_FALLING "1.2"
    # A trial is on the straight line if it is off by less than this share of its move.
    const double STRAIGHT "1e-7"

    # ---- The curvature check

    # Up to this many variables it costs a few gradients, and is always made. Above that, it may
    # cost this share of the evaluations so far, which a badly conditioned problem affords.
    const int ALWAYS_CHECKED "12"
    const double CHECK_BUDGET "0.5"
    # Its operations grow as the fourth power of its variables, as the evolution strategy's do.
    # Beside a gradient over all the terms of a finite sum, they matter less.
    const int MOST_CHECKED "64"
    const int MOST_CHECKED_ON_SAMPLES "256"
    # For each of its variables it keeps four vectors of all of them.
    const int LARGEST_CHECKED_PROBLEM "1000"
    # The bias of one-sided mixed differences makes an eigenvalue uncertain by this share of all.
    const double MATRIX_ERROR "1e-4"
    # Enough rounds to resolve a condition number of 1e14, with some to spare
    const int MOST_CHECK_ROUNDS "7"
    # A flat direction may be probed over this share of |x|, however small the trust region is.
    const double LEAST_REACH "0.1"

    # ---- The trust region

    # The first radius, as a multiple of each variable's size. It lets a variable change its sign.
    const double FIRST_RADIUS "1.6"
    # The radius follows this multiple of the last step: up if it was good, and down if poor.
    const double RADIUS_GROWTH "3.0"
    # A good step gives this share of the decrease that a quadratic is sure to give.
    const double GOOD_SHARE "0.1"
    # A step within this multiple of the radius is not worth a change of metric, or a cut.
    const double RADIUS_SLACK "1.5"
    # One pass settles a separable psi. Under a coupled one, each pass moves the other variables.
    const int MOST_STIFFENINGS "4"
    # Stiffening leaves each variable this multiple of the least decrease that matters, so that
    # it can never be the cause of a stop.
    const double STIFFENING_FLOOR "1e3"

    # ---- Samples of a finite sum

    # A sample of m terms is solved to this times m / n of its own error.
    const double SAMPLE_ACCURACY "16.0"
    # With a measured Hessian, one step cuts the predicted decrease by about this factor.
    const double NEWTON_GAIN "10.0"
    # When the predicted decrease has fallen to this share, a fresh sample tests what is left.
    const double SAMPLE_LIFE "1e-2"
    # One pair of samples gives the variance only roughly, so it keeps this share of its last value.
    const double VARIANCE_MEMORY "0.25"

    # ---- Self-tuning epochs

    # M in the metric, for each iteration of a sweep. It starts at a bold half of the safe value.
    const double FIRST_STIFFNESS "0.5"
    # It eases by this factor after an epoch that lowers F, and by half while it is above 2.
    const double EASING "0.9"
    # It goes below this only while each epoch gains more than the last, as where f is linear.
    const double LEAST_STIFFNESS "0.02"
    # A restart loses the momentum, so M stays this far above a value that failed.
    const double FAILURE_MARGIN "1.5"
    # By then M has grown a million-fold, so it is not M that is wrong.
    const int MOST_FAILURES "8"
    # A rise of f by this much ends an epoch at once, before it overflows.
    const double BLOW_UP "1e100"

    # ---- Termination of the self-tuning methods

    # A gradient is lost in its errors if its step is at most twice theirs. This is the square.
    const double LOST "4.0"
    # A step is short if it changes each variable by at most this many tol: 4 digits by default.
    const double STEP_TOLERANCE "100.0"
    # After this many checks that sent a run on in vain, more would do no better.
    const int MOST_FRUITLESS_CHECKS "2"
    # Noise below this share of the scale cannot hide anything that matters.
    const double FAINT_NOISE "1e-18"
    # A decrease below this share of the residual is creep, not progress.
    const double LEAST_PROGRESS "1e-4"
    # A few steps show f's scale, or without progress that the noise has changed. Many show that a
    # run is idle, and outdate its curvatures. A long run waits its steps over this divisor more.
    const int FEW_STEPS "3"
    const int PATIENCE "20"
    const int RUN_DIVISOR "3"
    # The scale is at least this share of the size of x, which is 12 digits of x at the default tol.
    const double LEAST_SCALE "1e-12"
    # At the noise floor, step j takes the share n / (n + j) of the model's step, with this n.
    const double AVERAGING_DELAY "3.0"
    # Averaging gains only as the root of its steps: a few by default, and more for tol = 0.
    const int AVERAGING_STEPS "10"
    const int THOROUGH_AVERAGING_STEPS "80"
    # x has run away when it is this many times x0, which is then long lost in its rounding.
    const double RUN_AWAY "1e25"
    # F is unbounded when it has fallen by this many times its first value, well before overflow.
    const double UNBOUNDED_DECREASE "1e120"

    # ---- The smoothness check

    # So many scales, each this much finer, span 3% to a millionth of a variable's size.
    const int CHECKED_SCALES "4"
    const double SCALE_RATIO "30.0"
    # Within this factor of a kink's fall, or of a smooth f's, a fall counts as that.
    const double FALL_MARGIN "5.0"
    # Noise that repeats itself is roughness above this share of F's range, and a dip below it.
    const double LOUD_NOISE "1e-2"
    # After so many gradients, a step that gains under this share of its prediction earns a check.
    const int FIRST_CHECK "12"
    const double POOR_STEP "0.03"
    # Each so many variables call for one more check before a turn, and the first for a restart.
    const int DOUBT_DIVISOR "10"

    # ---- The evolution strategy

    # The first deviation, as a share of each variable's size
    const double FIRST_SPREAD "0.1"
    # Kinks spoil the model that gives the first shape, so this share of C is the identity.
    const double ISOTROPIC_SHARE "0.2"
    # Orthogonal members scatter less, so C can learn this much faster than is usual.
    const double LEARNING_BOOST "1.5"
    # The mean stays within so many deviations of its prox. Nearer, the pull would inflate sigma.
    const double MEAN_REACH "2.0"
    # A run must stay calm for its age over this divisor, since a long one crawls now and then.
    const int CALM_DIVISOR "10"
    # Learning a shape takes about this many generations, times 1 + n**1.5 / population.
    const double IDLE_GENERATIONS "100.0"
    # The first generations vary F by about this share of its range, or by more.
    const double VARIATION_SHARE "1e-3"
    # A restart only has to confirm, so its band is this much wider.
    const double RESTART_SLACK "10.0"
    # The most restarts that must agree, and how many that end higher count as one of them
    const int CONFIRMATIONS "3"

    # ---- Fits: the model of the residuals

    # A variable's unit goes this far, in the exponent, from its size towards a like effect on the
    # residuals. It stays within the spread of its size, since an effect may vanish.
    const double UNIT_POWER "0.75"
    const double UNIT_SPREAD "1e4"
    # The weight of third derivatives beside second ones, in those units
    const double CUBIC "0.1"
    # A secant's variance, for each fourth and each second power of its distance. The first stands
    # for the derivatives that the model lacks, and the second keeps near secants apart.
    const double FAR_SECANT "0.03"
    const double NEAR_SECANT "1e-8"
    # An outlier keeps this share of its weight in reweighted least squares. With none, a start at
    # which all residuals are outliers has no curvature.
    const double OUTLIER_WEIGHT "0.1"
    # A column is redundant if the others leave no more than this share of its square, which is
    # what the errors of forward differences may leave.
    const double REDUNDANT "1e-13"

    # ---- Fits: steps

    # The first region, in trust radii. Gauss-Newton deserves more trust than a diagonal.
    const double FIRST_REACH "2.0"
    # A step that gives this share of its predicted decrease widens the region (More, 1978).
    const double GOOD_RATIO "0.75"
    # A damped step may miss the region's edge by this factor, as in MINPACK.
    const double EDGE_SLACK "1.1"
    # A trial that multiplies f by this is too far out to teach the model anything.
    const double WILD_TRIAL "100.0"
    # The most Gauss-Newton steps on a curved model, and the share of their gain at which they end
    const int INNER_STEPS "4"
    const double INNER_GAIN "1e-3"
    # Differences replace the secants once a step gains less than this share of f. A curved model
    # also waits until it gains less than the second share of the decrease so far.
    const double SLOW_GAIN "0.1"
    const double LAST_GAIN "1e-8"
    # Marquardt's (1963) first damping, as a share of the metric
    const double FIRST_DAMPING "1e-3"
    # While steps gain this share of f, the careful method learns no pairs (Fletcher and Xu, 1987).
    const double FAST_GAIN "0.25"

    # ---- Fits: the check of the model

    # Its probe moves a variable by at most this share of its size. Where f is too small to set the
    # distance, it moves the residuals by the second share of their terms, well clear of rounding.
    const double CHECKED_REACH "1e-3"
    const double CHECKED_TERMS "2e-7"
    # The share of their change by which the residuals may miss a parabola
    const double MODEL_MISS "0.03"
    # The share of f's curvature that Gauss-Newton may leave out
    const double HIDDEN_BEND "0.5"
    # The test of a redundant variable must be able to see this share of its effect.
    const double RESOLVED_SLOPE "1e-10"

    # ---- Nonlinear constraints

    # x0 sets a variable's size up to this multiple of its present one, or of 1.
    const double FAR_START "10.0"
    # A variable that accounts for less than this share of every function's unit is too small to
    # measure well. Noise asks for the second share.
    const double FAINT_EFFECT "1e-5"
    const double FAINT_IN_NOISE "0.1"
    # A constraint's unit is its slope. This share of its curvature serves where that vanishes.
    const double CURVED_UNIT "0.01"
    # Beside F, a violation counts at first within this factor of par. Its cap grows by the same.
    const double WEIGHT_RANGE "100.0"
    # A weight exceeds its multiplier by this factor, which makes the merit function exact.
    const double WEIGHT_MARGIN "1.5"
    # A weight that is no longer needed keeps this share each step. A sudden drop could cycle.
    const double WEIGHT_DECAY "0.3"
    # An active row is made this many times as stiff as the Hessian, to outweigh a negative part.
    const double ROW_STIFFNESS "10.0"
    # A rank-one update needs this cosine between the step and the surprise, or it blows up.
    const double LEAST_COSINE "0.01"
    # Gradients are due when the models promise less than this share of what they have gained.
    const double SPENT_MODEL "0.01"
    # The tangents are tested at so many powers of ten, from a tenth of a variable's size down.
    const int TANGENT_SCALES "5"

    # ---- The covariance

    # Two rounds agree if their curvatures are within this share, which is half as much of an error.
    const double SAME_CURVATURE "0.05"
    # Steps grow from round to round, and these span a factor of a few thousand.
    const int COVARIANCE_ROUNDS "6"

    # ---- Termination of the methods with given constants

    # The gap between tests is the rounds so far over this divisor. That costs a long run
    # nothing, and delays its stop by 3% at most.
    const int TEST_DIVISOR "32"
    # A run has stalled after this many rounds, plus this multiple of those up to its best point.
    # With tol = 0 the caller wants the budget spent.
    const int ROUND_PATIENCE "300"
    const int THOROUGH_ROUND_PATIENCE "1000000"
    const int ROUND_PATIENCE_FACTOR "3"
    # A run has diverged when f is this many times its first size.
    const double DIVERGENCE "1e30"
    # A stop is trusted if the gradient's errors explain at most this share of the scale, or
    # tol**2 if that is more. Forward differences cannot promise much better.
    const double MOST_UNCERTAINTY "1e-8"
    # A gradient that drops to exactly 0 from this multiple of tol was rounded away.
    const double SUDDEN_DROP "1e3"
    # A stationary point may be this share of the first residual above the best point.
    const double MOST_EXCESS "1e-6"

    # ---- Proxes

    # A point is feasible up to this share of the size of its constraint's terms.
    const double FEASIBILITY "1e-9"
    # Newton's method gets this many attempts alone, and then alternates with bisection, which
    # reaches the last bit within the limit.
    const int NEWTON_ATTEMPTS "20"
    const int MOST_ROOT_ATTEMPTS "200"
    # A bracket whose ends differ by this factor is bisected in the exponent.
    const double WIDE_BRACKET "100.0"
    # The search for a bracket strides this much farther each time.
    const double BRACKET_GROWTH "4.0"
    # In `allowance`, this makes the floor 1e-13 of |x| at FEASIBILITY, and nothing at rounding.
    const double ROW_FLOOR "1e5"
    # Rows that are inconsistent by up to this share of their terms are taken to be meant alike.
    const double MOST_SLOP "5e-10"
    # Each fresh start after a failure allows the rows this much more, so that its path differs.
    const double RESTART_SLOP "16.0"
    # The dual method gets this many steps, and so many more for each row and variable. It ends
    # far sooner unless rounding makes it cycle.
    const int LEAST_DUAL_STEPS "1000"
    const int DUAL_STEPS_EACH "20"
    # What is left of its terms after many eliminations, and after one sum, is rounding below these.
    const double CANCELLED "1e-11"
    const double CANCELLED_SUM "1e-14"
    # A constrained variable below this is zero, since the products of such numbers underflow.
    const double LEAST_SIZE "1e-120"
    # A Newton step that crosses no kink is taken whole unless the slope turns by this share.
    const double OVERSHOOT "0.25"
    # Entries of the dual factor to begin with, which is enough for most problems
    const int FIRST_FACTOR_ROOM "4096"
    # A prox looks at the clock after this many operations, which take a few milliseconds.
    const int WATCHED_WORK "2000000"
    # After max_time, an update gets this long to finish, so that a checkpoint can still save it.
    const double GRACE_SECONDS "0.25"
    # The relative interval for differences of a user's prox, near the root of the epsilon
    const double PROX_INTERVAL "1e-7"
    # A user's prox and psi are tried this often to find their errors. Each time the prox gets this
    # share of the step, which is no power of 2: a bisection would make the same error again.
    const int PROX_TRIALS "3"
    const double PROX_TRIAL_SHARE "0.618"
    # An error above this share of its result is a fault of that prox, and earns no allowance.
    const double WORST_PROX "1e-3"
