"""The progress bar."""

from __future__ import annotations

import math

from zolk._extras import require
from zolk._run.run import Run, Watcher


class Progress(Watcher):
    def __init__(self, run: Run) -> None:
        self.method = run.method
        total = run.limits.given["max_evals"]
        self.bar = require("tqdm.auto", "progress=True", "progress").tqdm(
            desc="zolk",
            unit=" evals",
            initial=self.method.probes.nfev,
            total=total if total != math.inf else None,
            miniters=1,
        )

    def tick(self) -> None:
        record = self.method.record
        if not math.isnan(record.value):
            figures = f"F={record.value:.8g}, optimality={record.optimality:.1e}"
            self.bar.set_postfix_str(figures, refresh=False)
        self.bar.update(self.method.probes.nfev - self.bar.n)

    def pause(self) -> None:
        self.tick()
        self.bar.close()
