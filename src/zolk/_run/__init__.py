"""A run: the compiled parts put together, and what watches and saves them."""
