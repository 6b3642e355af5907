"""Fitted exponents against α, beside the theory."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from femmbe.figures.canvas import literal, panels


def exponents_figure(rows: list[dict[str, Any]]) -> Figure:
    """`rows` are those of a sweep's exponents.csv."""
    quantities = dict.fromkeys(row["quantity"] for row in rows)
    figure, axes = panels(1, len(quantities), (3.6, 3.2))
    for panel, quantity in zip(axes[0], quantities, strict=True):
        mine = [row for row in rows if row["quantity"] == quantity]
        for index, label in enumerate(dict.fromkeys(row["group"] for row in mine)):
            group = [row for row in mine if row["group"] == label]
            alphas, values = ([row[key] for row in group] for key in ("alpha", "exponent"))
            intervals = [row["interval"] or np.nan for row in group]
            name = literal(label[:50] or "fitted") + (r" ($b\,\ln t$)" * (group[0]["law"] == "log"))
            panel.errorbar(
                alphas, values, intervals, fmt="o", color=f"C{index}", capsize=3, label=name
            )
            if (theory := group[0]["theory"]) is not None:
                panel.plot([0, 1], [0, theory / alphas[0]], "--", color=f"C{index}", label="theory")
        panel.set(xlabel=r"$\alpha$", ylabel=f"{quantity} exponent", xlim=(0, 1.05))
        panel.legend(fontsize=7)
    figure.suptitle(
        f"fits on [{rows[0]['start']:g}, {rows[0]['end']:g}]; bars are 95% intervals over seeds",
        fontsize=9,
    )
    return figure
