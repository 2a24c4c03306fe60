"""What stands behind the self-tuning methods, for an f that turns out not to be smooth."""
