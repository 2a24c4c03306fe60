"""psi in compiled form: a separable part, plus at most one term that couples variables."""
