# Every tuning constant of the compiled code, with its reason. Use one as `tuning.NAME`.
#
# Each is a C literal, so it costs nothing at run time. Write a double with a decimal point or an
# exponent. The values were chosen on the families of `make sweep`; run it after any change.
# docs/glossary.md defines the terms.

cdef extern from *:
    # ---- Guards against overflow and underflow

    # Added to a divisor that may be zero
    const double TINY "1e-300"
    # The largest magnitudes that survive one more addition, and one more product
    const double LARGEST "1e307"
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

    # ---- The noise level

    # A level within this many roundings of |f| is rounding, and so shrinks as |f| does.
    const double ROUNDING_ULPS "100.0"
    # Noise above this share of f's scale is more than rounding: f counts as noisy.
    const double NOISY_SHARE "1e-13"
    # A value near 0 may be a difference of large terms, which keep this share of the rounding
    # of the last value.
    const double CANCELLATION "0.01"
    # Noise below this share of the decrease that `tol` allows cannot change a decision.
    const double HARMLESS_NOISE "0.1"
    # Six values give the level only to a small factor, so a change within this one is no news.
    const double SAME_NOISE "3.0"
    # After a change by this factor, what the bias check learnt of the intervals is void.
    const double NEW_NOISE "30.0"

    # The witness lies at this share of a central interval. The third derivative then moves it by
    # less than the second share of the second difference, and rounding by less than so many ulps.
    const double WITNESS_SHARE "1e-3"
    const double WITNESS_BEND "1e-6"
    const double WITNESS_ULPS "4.0"

    # ---- Difference tables, which measure the noise

    # Third differences vanish for a quadratic, so what is left of them is noise.
    const int TABLE_ORDER "3"
    # A short table settles the usual case, rounding. Longer ones confirm a higher level.
    const int SHORT_TABLE "6"
    const int LONG_TABLE "14"
    # With the iterate, this many values give one third difference, which can rule noise out.
    const int QUICK_TABLE "3"
    # Enough changes of spacing to cross the range of a double
    const int MOST_TABLES "10"
    # The first spacing, as a share of each variable's size: tiny, yet visible in float32
    const double FIRST_SPACING "2e-6"
    # Later spacings, as shares of the central interval. Noise makes that interval so wide that
    # a table as wide would see f bend.
    const double SPACING_SHARE "0.5"
    const double NOISY_SPACING_SHARE "0.05"
    # The least spacing, as a share of |x|, for objectives that round x to float32
    const double LEAST_SPACING "5e-7"
    # The spacings of the confirming tables. A bend fades on the closer one, and steps in f's
    # values show on the wider one.
    const double CLOSER_SPACING "0.02"
    const double WIDER_SPACING "4.0"
    # Two tables agree if their levels are within this factor.
    const double TABLE_AGREEMENT "5.0"
    # How the spacing changes when f was not finite, did not change, or gave no agreement
    const double SPACING_AFTER_FAILURE "0.3"
    const double SPACING_AFTER_REPEATS "30.0"
    const double SPACING_AFTER_CONFLICT "0.01"
    # How far a node may be from even spacing. Below 1, the nodes stay apart and in order.
    const double NODE_JITTER "0.7"

    # ---- Difference intervals

    # The first central interval, as a share of each variable's size. It is near the fourth root
    # of the machine epsilon, which suits a second difference. Noise widens it, up to the limit.
    const double FIRST_INTERVAL "1e-4"
    const double WIDEST_FIRST_INTERVAL "0.2"
    # A box this many times wider than |x| stands for "no bound", not for a unit.
    const double WIDEST_UNIT "1e8"
    # The second difference that an interval aims for, in noises: enough to be resolved, and no
    # more than it takes to get six digits of the curvature
    const double LEAST_DIFFERENCE "30.0"
    const double MOST_DIFFERENCE "1e6"
    # From this iterate on, the decrease so far says more about f's scale than the first slopes
    # did, and the scale is held within this multiple of it.
    const int SCALE_SETTLES "3"
    const double MOST_SCALE "30.0"
    # The bias of a forward difference may cost this share of the last decrease.
    const double BIAS_SHARE "1e-5"
    # Bias and noise of a forward difference balance at a second difference of four noises.
    const double FORWARD_DIFFERENCE "4.0"
    # The least forward interval, as a share of |x|, so that x + h keeps some bits of h
    const double LEAST_FORWARD "1e-13"
    # The relative error that is assumed of a curvature, for each unit of misfit
    const double CURVATURE_DECAY "10.0"
    # A second difference above this share of f's scale may reach where f is no parabola.
    const double WIDE_DIFFERENCE "1e-4"

    # ---- Forward differences

    # The standard error of a difference of two values is sqrt(2) noises, rounded up.
    const double FORWARD_ERROR "1.5"
    # After a value that is not finite, the probe changes side and comes this much closer.
    const double RETRY_SHRINK "7.0"
    const int MOST_RETRIES "5"
    # A slope that a line search gives is used if its error is below this share of the step's
    # decrease. The next step then loses about the square of that share.
    const double INFERENCE_ERROR "0.03"

    # ---- Central differences

    # The standard error of the slope, in noises for each interval: sqrt(2) / 2 for probes on
    # both sides, and sqrt(26) / 2 for two probes on one side
    const double CENTRAL_ERROR "0.71"
    const double ONE_SIDED_ERROR "2.55"
    # A second difference of pure noise has a deviation of 2.45 noises, so this many is real.
    const double RESOLVED "8.0"
    # The noise level itself may be off by a factor of 2, so an interval aims for this many.
    const double VISIBLE "16.0"
    # A slope within this many standard errors of 0 is no reason to move a variable that shows no
    # curvature. A run makes many such tests, so the margin is wide.
    const double FLAT_SIGMAS "5.0"
    # A variable near 0 gives no hint of its size, which is then taken to be this.
    const double LEAST_OWN_SIZE "2.0"
    # A change of this many noises is too large to come from a faint ripple of f.
    const double CREDIBLE "256.0"
    # A wider parabola may change the slope by this share, and still count as the same.
    const double SLOPE_DRIFT "0.3"
    # An interval that shows no curvature grows at least this much, which cannot step over a hill
    # that the last one would have seen. One that shows nothing at all grows by the second factor.
    const double INTERVAL_GROWTH "4.0"
    const double FAR_GROWTH "16.0"
    # An interval is at least this many roundings of x, so that the three points differ.
    const double LEAST_ULPS "16.0"
    # f is flat on one side only if the other side's rise dwarfs the noise, by this ratio.
    const double HINGE_NOISE "1e-5"
    # A probe within this share of its interval was cut short by the box. It is just under the
    # half that a probe may lose and still be central.
    const double CRAMPED "0.49"
    # The box has room for this share of an interval if only rounding cut it.
    const double ALMOST_WHOLE "0.99"
    # An interval is kept if it is at most 3 times too short or 4 times too long. These are the
    # squares, because they compare second differences.
    const double TOO_SHORT "9.0"
    const double TOO_LONG "16.0"
    # At x0 a rough gradient serves: any second difference above this many noises, and below
    # this share of f's scale.
    const double ROUGH_LEAST "100.0"
    const double ROUGH_MOST "1e-4"
    # One round shrinks an interval by at most this, because a far probe may have hit a wall.
    const double MOST_SHRINK "1e-3"
    # No interval grows past this multiple of its variable's size: f does not depend on that.
    const double LONGEST_INTERVAL "1e8"
    # The search ends when the too long interval is within this factor of the too short one.
    const double BRACKET "3.0"
    # Enough rounds for an interval to grow from its first guess to the longest
    const int MOST_ROUNDS "14"
    # After a failed value, the interval first changes a little, in case that was chance, and
    # then much, in case there is a wall.
    const double NUDGE "0.6"
    const double WALL_SHRINK "30.0"
    # A curvature from one point may not send a variable farther than this times max(1, |x|).
    const double REACH "100.0"

    # ---- The bias check

    # Bias grows as the square of the interval, so at this multiple it stands out 36-fold.
    const double WIDER_INTERVAL "6.0"
    # A wide probe that the box cut below this multiple tells nothing.
    const double LEAST_WIDER "1.5"
    # Two curvatures are compared only if the second difference is this many noises.
    const double COMPARABLE "20.0"
    # The total error is least when the bias is 1 / sqrt(2) of the noise's part.
    const double BEST_BIAS "0.7"
    # One check shrinks an interval by at most this, since the bias is known only roughly.
    const double LEAST_GROWTH "0.1"
    # Across a kink the curvature fades as 1 / interval, to a sixth. Below the first share it is
    # taken for a kink, and below the second the interval may not grow.
    const double KINK_FADING "0.3"
    const double SOME_FADING "0.8"
    # A kink gets a closer look only if its second difference has this many noises to spare.
    const double ROOM_TO_LOOK "300.0"
    # New intervals are worth a gradient if they cut its squared error to this share.
    const double WORTHWHILE "0.5"
    # They are not worth it if the old errors lose less than this share of a noise.
    const double HARMLESS_ERROR "1e-3"
    const int MOST_BIAS_CHECKS "4"

    # ---- When curvatures are measured

    # Curvatures of this many coordinates show whether the others are worth measuring.
    const int SAMPLE_SIZE "6"
    # A sample speaks for the rest if its ratios to the old metric lie within this factor. At x0
    # the rest would cost a large share of a short run, so the test is looser.
    const double FIRST_SAMPLE_SPREAD "6.0"
    const double SAMPLE_SPREAD "4.0"
    # If noise widens the first interval past this, a sample is too rough to speak for the rest.
    const double WIDEST_SAMPLED_INTERVAL "1e-3"
    # Curvatures are stale after this much misfit. Until then the pairs make up for their change.
    const double STALE_MISFIT "2.0"
    # They last at least this many iterations, plus the iterations so far over this divisor,
    # which keeps their share of the cost small.
    const int CURVATURE_LIFE "3"
    const int CURVATURE_LIFE_DIVISOR "3"
    # Curvatures guessed from a sample are stale after this many iterations, whatever f does.
    const int GUESS_LIFE "30"
    # After this many iterations, all curvatures cost little beside the run, so none is sampled.
    const int EARLY_ITERATIONS "20"
    # A misfit counts only beyond this many standard errors.
    const double MISFIT_SIGMAS "10.0"
    # The limits on the end curvature, as multiples of the mean: a cubic is only a rough guide.
    const double LEAST_END_CURVATURE "0.3"
    const double MOST_END_CURVATURE "3.0"
    # When the noise has shrunk to this share, curvatures that it hid are worth another look.
    const double QUIETER "1e-6"
    # Forward differences serve while the expected decrease is this many times what their errors
    # can lose. Each step that fails on them raises the margin by the same factor.
    const double FORWARD_MARGIN "100.0"

    # ---- The active set

    # A wrong guess is mended later, so at first only this share of a slope's drift is allowed for.
    # The second share is, once the drift is this many times the last change of the other slopes.
    const double EARLY_DRIFT "0.1"
    const double LATE_DRIFT "0.7"
    const double STALE_SLOPE "3.0"
    # A variable is skipped for at most this many iterations, plus half of those so far.
    const int LONGEST_SKIP "8"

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

    # A pair is learnt if s @ y is this many standard errors above zero.
    const double PAIR_SIGMAS "3.0"
    # A damped pair keeps this share of the model's curvature, as in Powell's damping.
    const double DAMPING "0.2"
    # The range of the initial scaling, so that one wild pair cannot overflow the model
    const double LEAST_SIGMA "1e-12"
    const double MOST_SIGMA "1e12"
    # Two pairs fit one symmetric matrix if their cross terms differ by less than both of these:
    # the first absolute, the second relative.
    const double ASYMMETRY "1e-2"
    const double RELATIVE_ASYMMETRY "0.1"
    # A conjugated pair that keeps less than this of s @ y is mostly error, and is not used.
    const double LEAST_NEWS "0.01"
    # A full memory drops one pair in this many at once, because each drop costs a rebuild.
    const int DROP_DIVISOR "16"
    # Each update may spend this many operations on a rebuild, or this many products with B.
    const double REBUILD_OPERATIONS "5e5"
    const double REBUILD_PRODUCTS "20.0"
    # Below this s @ B @ s, rounding has eaten a pair that is scaled to s @ y = 1.
    const double LEAST_PAIR "1e-14"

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
    # A coupling counts above this many roundings of f, plus this share of f's changes.
    const double PATTERN_ULPS "256.0"
    const double LEAST_COUPLING "1e-8"
    # A test takes at most this many rows, and so few that their bands span only one in so many
    # columns. An offset that this many tests in a row miss is too rare to be worth a gradient.
    const int TESTED_ROWS "8"
    const int ROW_SPACING "3"
    const int CLEAN_TESTS "2"
    # A periodic problem has a few entries far from the diagonal, and a dense row has more.
    const int MOST_STRAYS "2"
    # The shift that makes a band definite starts near the error of its entries. Beyond the limit,
    # they are no correlations at all.
    const double LEAST_SHIFT "1e-9"
    const double SHIFT_GROWTH "4.0"
    const double MOST_SHIFT "100.0"
    # So many offsets are measured at once. Each further one waits for a step, in case f is easy.
    const int CHEAP_OFFSETS "2"
    # A band is stale when the decreases of its steps have missed the model's by this share in all.
    const double STALE_DRIFT "0.1"

    # ---- The subproblem

    # It is solved when a round adds less than this share to the predicted decrease.
    const double MODEL_ACCURACY "1e-4"
    # If a gradient step adds less than this share, the Newton step before it was exact.
    const double SETTLED "1e-16"
    # A measured band is worth solving more exactly, since one step may then finish the run.
    const double BAND_ACCURACY "1e-8"
    # A predicted decrease of this many times the least that matters rules out a stop.
    const double DECISIVE "100.0"
    # Then a solve gets this many operations, or this many times d**2, which is the least that a
    # gradient takes. That is at least so many products with B, shared by so many Newton steps.
    const double SOLVE_OPERATIONS "5e5"
    const double SOLVE_GRADIENTS "5.0"
    const int LEAST_PRODUCTS "12"
    const double LEAST_ROUNDS "4.0"
    # Conjugate gradients aim this much lower, so that they are not what ends the rounds.
    const double CG_ACCURACY "0.1"
    const int MOST_MODEL_ROUNDS "60"
    # One Newton step gets this many iterations of conjugate gradients, plus two for each pair.
    const int CG_ITERATIONS "20"
    # One solve gets about this many Newton steps' worth. The next goes on with a better model.
    const int CG_BUDGET "6"
    # A pair that keeps less than this of s @ y on the face would spoil the preconditioner.
    const double LEAST_FACE_PAIR "0.2"
    # A gradient step descends up to twice the safe length. It is cut beyond this multiple.
    const double OVERSTEP "1.5"
    const int MOST_BACKTRACKS "40"
    # The limit on the Lipschitz constant that one solve hands to the next
    const double MOST_LIPSCHITZ "1e12"
    # A Newton step must give this share of its prediction (Armijo's rule), up to this many
    # roundings. It is cut by the factor below, until it is too short to matter.
    const double ARMIJO "1e-3"
    const double ARMIJO_ULPS "4.0"
    const double NEWTON_BACKTRACK "0.2"
    const double LEAST_NEWTON_LENGTH "1e-6"
    # A prox step that is wider than this would lose half the digits of x.
    const double WIDEST_PROX "1e8"

    # ---- The line search

    # Enough trials to cross the range of a double
    const int MOST_TRIALS "40"
    # A parabola finds the minimum in few trials or never. The first gains the most, so each further
    # one takes this many more variables, to be worth its share of a gradient.
    const int MOST_REFINEMENTS "4"
    const int VARIABLES_PER_REFINEMENT "12"
    # A step is taken on the gradient's word if it promises less than this many noises, is at
    # least this long, and F did not clearly rise. A decrease of the last size needs no such help.
    const double BLIND_PROMISE "10.0"
    const double BLIND_LENGTH "0.1"
    const double CLEAR_DECREASE "20.0"
    # Backtracking keeps at least this share of the step: the first time, and later
    const double FIRST_BACKTRACK "0.1"
    const double LATER_BACKTRACK "1e-2"
    # Where f is not finite, the step is halved this many times, and then cut to this share.
    const int GENTLE_TRIALS "2"
    const double WALL_BACKTRACK "0.1"
    # A trial stays this share of the way from the left end, so that the bracket shrinks.
    const double SAFEGUARD "0.1"
    # A trial goes at most this many times as far as the best, for each trial so far.
    const double EXTRAPOLATION "5.0"
    # If a longer trial won and the parabola points this much farther still, F is flattening as an
    # exponential does. A parabola only creeps along that, so the next trial goes this far.
    const double STILL_FALLING "1.2"
    const double EXPANSION "4.0"
    # A trial is on the straight line if it is off by less than this share of its move.
    const double STRAIGHT "1e-7"
    # The error of a slope through three trials is taken as this share of the last term in it.
    const double LAST_TERM_DOUBT "0.3"
    # A smaller relative change of the step adds under half a percent to its decrease.
    const double LEAST_CHANGE "0.07"
    # A refinement must promise this many noises.
    const double REFINEMENT_SIGMAS "3.0"

    # ---- The curvature check

    # Up to this many variables it costs a few gradients, and is always made. Above that, it may
    # cost this share of the evaluations so far, which a badly conditioned problem affords.
    const int ALWAYS_CHECKED "12"
    const double CHECK_BUDGET "0.5"
    # Its operations grow as the fourth power of its variables, which are therefore limited.
    # Beside a gradient over all the terms of a finite sum, they matter less.
    const int MOST_CHECKED "64"
    const int MOST_CHECKED_ON_SAMPLES "256"
    # For each of its variables it keeps four vectors of all of them.
    const int LARGEST_CHECKED_PROBLEM "1000"
    # An eigenvalue is uncertain by this many noises for each root of a variable, and by this share
    # of the trace, which is the bias of a one-sided mixed difference.
    const double MATRIX_SIGMAS "4.0"
    const double MATRIX_ERROR "1e-4"
    # Later rounds aim for at least this multiple of the noise's part of that.
    const double CHECK_DIFFERENCE "4.0"
    # A direction with this many times the second difference aimed for has left its parabola.
    const double TOO_STEEP "8.0"
    # An eigenvalue that is lost in its uncertainty is taken as this share of it.
    const double FLAT_SHARE "0.25"
    # Enough rounds to resolve a condition number of 1e14, with some to shorten a direction
    const int MOST_CHECK_ROUNDS "7"
    # A flat direction may be probed over this share of |x|, however small the trust region is.
    const double LEAST_REACH "0.1"
    # A step off a saddle first tries this share of that reach.
    const double SADDLE_STEP "0.1"
    # Jacobi's method needs about ten sweeps. It leaves an entry that is this share of both its
    # diagonal ones, which is far below the error of the measurement.
    const double DIAGONAL_ENOUGH "1e-6"
    const int MOST_SWEEPS "50"

    # ---- Comparing two values of F

    # A change beyond this many noises is real: about three deviations of a difference.
    const double CLEAR_SIGMAS "4.0"
    # The best of many trials is lucky, so it must win by more.
    const double LUCKY_SIGMAS "6.0"
    # Progress must hold through a long run of comparisons, so it must win by more still.
    const double PROGRESS_SIGMAS "8.0"
    # A step is blamed for a shortfall only beyond this many noises.
    const double SHORTFALL_SIGMAS "10.0"

    # ---- The stationarity measure and the trust region

    # A variable is firmly on its bound if a gradient this many errors weaker would hold it too.
    const double HOLD_SIGMAS "3.0"
    # A predicted decrease is discounted by this many roundings of its terms, which may cancel.
    const double PREDICTION_ULPS "64.0"
    # The first radius, as a multiple of each variable's size. It lets a variable change its sign.
    const double FIRST_RADIUS "1.6"
    # The radius follows this multiple of the last step: up if it was good, and down if poor.
    const double RADIUS_GROWTH "3.0"
    # A good step gives the lesser of these shares: of the residual, and of the decrease that a
    # quadratic is sure to give.
    const double GOOD_SHARE "0.1"
    const double SURE_SHARE "0.3"
    # A step within this multiple of the radius is not worth a change of metric, or a cut.
    const double RADIUS_SLACK "1.5"
    # One pass settles a separable psi. Under a coupled one, each pass moves the other variables.
    const int MOST_STIFFENINGS "4"
    # Stiffening leaves each variable this multiple of the least decrease that matters, so that
    # it can never be the cause of a stop.
    const double STIFFENING_FLOOR "1e3"

    # ---- Step control

    # An epoch's first step alone gains 1 / n of the predicted decrease, because the Hessian is at
    # most n times the metric. A quasi-Newton step is poor if it gains this many times less.
    const double POOR_DIVISOR "4.0"
    # After this many poor steps in a row, epochs take over. A curved valley gives a few too.
    const int MOST_POOR_STEPS "5"
    # They get this many epochs, and twice as many each time, since momentum needs time to build.
    const int FIRST_EPOCHS "2"
    const int MOST_EPOCHS "1024"
    # A model is renewed after this many steps in a row gain under this share of its prediction.
    const int MOST_SHORTFALLS "4"
    const double SHORTFALL "1e-3"

    # ---- Samples of a finite sum

    # A sample of m terms is solved to this times m / n of its own error.
    const double SAMPLE_ACCURACY "16.0"
    # With a measured Hessian, one step cuts the predicted decrease by about this factor.
    const double NEWTON_GAIN "10.0"
    # If the sample meant for the Hessian led astray, one up to this many times larger stands in.
    const double LATE_HESSIAN "4.0"
    # When the predicted decrease has fallen to this share, a fresh sample tests what is left.
    const double SAMPLE_LIFE "1e-2"
    # If that predicts this many times as much, all of it is sampling error.
    const double SAMPLING_EXCESS "10.0"
    # One pair of samples gives the variance only roughly, so it keeps this share of its last value.
    const double VARIANCE_MEMORY "0.25"

    # ---- Self-tuning epochs

    # M in the metric, for each iteration of a sweep. It starts at a bold half of the safe value.
    const double FIRST_STIFFNESS "0.5"
    # It eases by this factor after an epoch that lowers F, and by half while it is above 2.
    const double EASING "0.9"
    # It goes below this only while each epoch gains more than the last, as where f is linear.
    const double LEAST_STIFFNESS "0.02"
    # A restart loses the momentum, so M stays this far above a value that failed. That floor
    # sinks slowly, because f changes along the way.
    const double FAILURE_MARGIN "1.5"
    const double FLOOR_DECAY "0.995"
    # By then M has grown a million-fold, so it is not M that is wrong.
    const int MOST_FAILURES "8"
    # A rise of f by this much ends an epoch at once, before it overflows.
    const double BLOW_UP "1e100"
    # An epoch starts from the proximal gradient point if that predicts this many residuals. The
    # excess is a pull towards a face of psi, which an average of points only creeps to.
    const double FACE_PULL "4.0"

    # ---- Termination of the self-tuning methods

    # A gradient is lost in its errors if its step is at most twice theirs. This is the square.
    const double LOST "4.0"
    # A step is short if it changes each variable by at most this many tol: 4 digits by default.
    const double STEP_TOLERANCE "100.0"
    # After this many curvature checks whose steps made no progress, more would make none either.
    const int MOST_FRUITLESS_CHECKS "2"
    # Noise below this share of the scale cannot hide anything that matters.
    const double FAINT_NOISE "1e-18"
    # A decrease below this share of the residual is creep, not progress.
    const double LEAST_PROGRESS "1e-4"
    # A run is idle after this many steps without progress, plus its steps over this divisor.
    const int PATIENCE "20"
    const int PATIENCE_DIVISOR "3"
    # Steps without progress suggest that the noise has changed. It is measured again after the
    # first number of them, and then with the second as a period.
    const int FIRST_IDLE_CHECK "3"
    const int IDLE_CHECK_PERIOD "16"
    # Noise explains a predicted decrease of up to this many noises, and rounding one of up to
    # this share of the scale, which is 12 digits of x.
    const double FLOOR_SIGMAS "10.0"
    const double ROUNDING_FLOOR "1e-24"
    # Stronger noise than this share of the scale needs intervals so wide that any bend looks
    # like a kink.
    const double KINK_NOISE "1e-4"
    # The scale is at least this share of the size of x, which is 12 digits of x at the default tol.
    const double LEAST_SCALE "1e-12"
    # At the noise floor, step j takes the share n / (n + j) of the model's step, with this n.
    const double AVERAGING_DELAY "3.0"
    # Averaging gains only as the root of its steps: a few by default, and more for tol = 0.
    const int AVERAGING_STEPS "10"
    const int THOROUGH_AVERAGING_STEPS "80"
    # A predicted decrease of this many noises shows that it was no noise floor after all.
    const double ABOVE_FLOOR_SIGMAS "30.0"
    # x has run away when it is this many times x0, which is then long lost in its rounding.
    const double RUN_AWAY "1e25"
    # F is unbounded when it has fallen by this many times its first value, well before overflow.
    const double UNBOUNDED_DECREASE "1e120"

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

    # A box of this many roundings cannot hold three distinct points, so it fixes its variable.
    const double NARROW_BOX_ULPS "8.0"
    # A point is feasible up to this share of the size of its constraint's terms.
    const double FEASIBILITY "1e-9"
    # An equation is solved when it holds to this many roundings.
    const double ROOT_ULPS "4.0"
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
    # A user's prox is tried this often to find its error, each time with this share of the step.
    # It is no power of 2, with which a bisection would make the same error again.
    const int PROX_TRIALS "3"
    const double PROX_TRIAL_SHARE "0.618"
    # An error below the first share of its input is rounding. One above the second share of its
    # result is a fault of that prox, and earns no allowance.
    const double EXACT_PROX "1e-13"
    const double WORST_PROX "1e-3"
    # A user's psi is evaluated at this many neighbouring points to find its rounding.
    const int JITTER_POINTS "3"
