"""Runs one kernel of an iteration over and over, for bench/micro.py to time."""

from zolk._step.stepper cimport Stepper


def repeat(Stepper stepper, str kernel, Py_ssize_t times):
    """Run "sampling", "differences", "update" or "prox". This spoils the stepper's run."""
    cdef int which = ["sampling", "differences", "update", "prox"].index(kernel)
    stepper.estimator.ask()
    stepper.state.left = -1
    for _ in range(times):
        if which == 0:
            stepper.estimator.ask()
        elif which == 1:
            stepper.estimator.correct(stepper.t, stepper.shift)
            stepper.estimator.undo(stepper.t, stepper.shift)
        elif which == 2:
            stepper.update()
        else:
            stepper.prox.apply(stepper.x, stepper.t, stepper.v)
