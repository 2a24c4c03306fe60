# The step of the subspace method where f is random, by cross-validation.
#
# The step that is best for one seed fits that seed's own quirks, and one minibatch may have no
# minimum at all. So now and then a step is tried on a fresh seed. The share of its promised fall
# that holds there, and the curvature, are averaged over the recent trials. Their ratio is the step,
# which thus shrinks by itself as the gradient sinks into the noise.

cimport cython
from libc.math cimport isfinite, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport clip, square

# The share that is assumed before any trial, with its variance. It counts as one trial.
cdef const double FIRST_SHARE = 0.3
cdef const double FIRST_VARIANCE = 0.1
# The averages go over about this many trials, and this share of all so far.
cdef const double LEAST_WINDOW = 4.0
cdef const double WINDOW_SHARE = 0.5
# A share counts half at so many standard errors, since chance must not keep the steps long. This
# part of one is added, so that bad luck cannot stop all progress either.
cdef const double DOUBT = 1.5
cdef const double OPTIMISM = 0.2
# A trial's weight follows its promise, beside the mean promise of about so many.
cdef const double PROMISE_WINDOW = 4.0
# One trial counts only within so many deviations of the share, and so many times the curvature.
cdef const double MOST_DEVIATIONS = 6.0
cdef const double MOST_CURVATURES = 20.0
# Kinks of psi can make the first curvatures far too high. So the average is at most this many times
# the peak, which is the largest recent one and fades by the second factor with each trial.
cdef const double MOST_PEAKS = 2.0
cdef const double PEAK_FADING = 0.85
# The most of the way to the minimum along the path that a step goes. All of it makes steps zigzag.
cdef const double DAMPING = 0.7


cdef struct StepControlState:
    double share
    double variance   # of one trial's share
    double weights    # the sum of the squares of the trials' weights
    double curvature  # along the path, for each unit of the promised fall
    double peak
    double promise    # of a recent trial
    double trials


@cython.final
cdef class StepControl(Part):
    cdef public StepControlState state

    def __init__(self):
        self.set_size(1)
        self.declare_state(&self.state, sizeof(self.state))

    cdef double begin(self, double best) noexcept nogil:
        """Take the step that is best for one seed, and return the first step."""
        self.state = StepControlState(FIRST_SHARE, FIRST_VARIANCE, 1, 1 / best, 1 / best, 0, 1)
        return FIRST_SHARE * best

    cdef double update(
        self, double step, Parabola fit, double promise, bint noisy
    ) noexcept nogil:
        """Take a fit along a path that should fall at this rate. Return the step after this one."""
        cdef double share = fit.fall / promise
        cdef double curvature = fit.curvature / promise
        if not isfinite(square(share) + curvature):
            return step
        cdef double weight = self.weigh(promise)
        # F may bend down for one seed, but that is no reason for a long step. Noise must cancel.
        cdef double most = MOST_CURVATURES * self.state.curvature
        curvature = clip(curvature, -most if noisy else 0, most)
        most = MOST_DEVIATIONS * sqrt(max(self.state.variance, FIRST_VARIANCE))
        share = clip(share, self.state.share - most, self.state.share + most)
        self.state.curvature += weight * (curvature - self.state.curvature)
        self.state.peak = max(curvature, PEAK_FADING * self.state.peak)
        self.state.curvature = min(self.state.curvature, MOST_PEAKS * self.state.peak)
        self.state.variance += weight * (square(share - self.state.share) - self.state.variance)
        self.state.share += weight * (share - self.state.share)
        self.state.weights = square(1 - weight) * self.state.weights + square(weight)
        # The trials vouch for no step much longer than the last.
        self.state.curvature = max(self.state.curvature, 0.25 * self.trusted() / step)
        return min(self.trusted() / self.state.curvature, 2 * step)

    cdef double weigh(self, double promise) noexcept nogil:
        """The variance of a trial's share is inverse to its promise."""
        self.state.promise += (promise - self.state.promise) / min(
            self.state.trials, PROMISE_WINDOW)
        self.state.trials += 1
        cdef double window = min(self.state.trials, LEAST_WINDOW + WINDOW_SHARE * self.state.trials)
        return promise / (promise + (window - 1) * self.state.promise)

    cdef double trusted(self) noexcept nogil:
        """The share of one seed's best step that is taken."""
        cdef double error = sqrt(self.state.variance * self.state.weights)
        cdef double share = self.state.share
        share = share / (1 + square(DOUBT * error / share)) if share > 0 else 0
        return min(share + OPTIMISM * error, DAMPING)

    cdef inline double curvature(self) noexcept nogil:
        return self.state.curvature

    cdef double own_gain(self, double promise) noexcept nogil:
        """What the best step along a path would gain on the seed that it came from."""
        return 0.5 * promise / self.state.curvature
