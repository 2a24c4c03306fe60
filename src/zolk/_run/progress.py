"""The progress bar."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from zolk._extras import require
from zolk._run.outcome import SUCCESSES

if TYPE_CHECKING:
    from zolk._run.run import Run


def open_bar(**options: Any) -> Any:
    return require("tqdm.auto", "progress=True", "progress").tqdm(desc="zolk", **options)


class Progress:
    """The progress bar of one run."""

    def __init__(self, run: Run) -> None:
        self.run = run
        total = run.limits.given["max_evals"]
        self.bar = open_bar(
            unit=" evals",
            initial=run.method.probes.nfev,
            total=total if total != math.inf else None,
            miniters=1,
        )

    def tick(self) -> None:
        now = self.run.method.figures()
        if not math.isnan(now["value"]):
            figures = "F={value:.8g}, optimality={optimality:.1e}".format_map(now)
            self.bar.set_postfix_str(figures, refresh=False)
        self.bar.update(self.run.method.probes.nfev - self.bar.n)

    def close(self) -> None:
        """In a notebook, tqdm would colour the bar by whether the whole budget was spent."""
        self.tick()
        if self.run.status in SUCCESSES:
            self.bar.total = self.bar.n
        elif hasattr(self.bar, "container"):
            self.bar.disp(bar_style="danger")
        self.bar.close()
