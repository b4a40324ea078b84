"""What a sweep has measured, as rows, as text and as a picture."""

from __future__ import annotations

import json
import os
from typing import TYPE_CHECKING, Any

from otfsod._simulation import table
from otfsod._simulation.sweep import Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SweepResult(list[dict[str, Any]]):
    """A list with a dict for each point, so `pandas.DataFrame(result)` is the table. The keys are
    the CSV file's columns. `print(result)` shows the table as the command does."""

    def __init__(self, sweep: Sweep) -> None:
        rows = table.rows(sweep)
        super().__init__(row | {"settings": json.loads(row["settings"])} for row in rows)
        self._sweep = sweep

    def plot(
        self,
        file: str | os.PathLike[str] | None = None,
        *,
        axes: Axes | None = None,
        title: str | None = None,
    ) -> Axes:
        """Draws the curves, and saves them to `file` if one is named. With neither a file nor
        `axes`, it opens a new pyplot figure, which a notebook or `pyplot.show()` shows."""
        from otfsod._simulation.plot import plot

        return plot(self._sweep, file, axes, self._title() if title is None else title)

    def _title(self) -> str:
        """The main settings that all points share."""
        forms = {"scenario": "Scenario {}", "constellation": "{}", "code": "code {}"}
        forms |= {"snr_db": "{} dB", "ebn0_db": "Eb/N0 {} dB"}
        found = {name: {row["settings"].get(name) for row in self} for name in forms}
        return ", ".join(
            forms[name].format(*values).partition("#")[0]
            for name, values in found.items()
            if len(values) == 1 and values != {None}
        )

    def __str__(self) -> str:
        name, metric = self._sweep.parameter.replace("_", "-"), self._sweep.metric
        width = max([len(name), *(len(str(row["value"])) for row in self)])
        lines, curve = [], None
        for row in self:
            if row["curve"] != curve:
                curve = row["curve"]
                lines.append(
                    f"\n{curve}\n  {name:>{width}}  {metric:>8}  {'95 % interval':^20}"
                    f"  {'channels':>8}  {'failed':>6}  {'errors':>9}"
                )
            lines.append(
                f"  {row['value']!s:>{width}}  {row['mean']:8.2e}  {row['low']:8.2e} to "
                f"{row['high']:8.2e}  {row['trials']:8}  {row['failures']:6}  {row['errors']:9}"
                + " *"
                * self._is_clean(row)
            )
        if clean := next(filter(self._is_clean, self), None):
            unit = "bits" if metric == "ber" else "packets"
            lines.append(
                f"\n* No errors in {clean['units']:,} {unit}. The interval is wide because it "
                f"counts channels, not {unit}:\n  one bad channel gives many errors, and "
                f"{clean['trials']} good ones leave it open that {clean['high']:.1%} are bad.\n"
                "  More trials narrow it."
            )
        return "\n".join(lines)

    @staticmethod
    def _is_clean(row: dict[str, Any]) -> bool:
        return row["metric"] != "nmse" and row["mean"] == 0 and row["units"] > row["trials"]
