"""The figure of a design."""

import math

import numpy as np
from matplotlib.figure import Figure

from optmaint.core.plotting import BLUE, RED, label, new_figure
from optmaint.models.design.limit_states import DesignStates

_MOST_SHOWN = 9
_SAMPLES = 5000


def draw(states: DesignStates, x: np.ndarray) -> list[Figure]:
    """The sampled margins of the limits that come nearest to failing."""
    u = np.random.default_rng(0).standard_normal((_SAMPLES if states.dimension else 1, states.dimension))
    margins = states.margins(x, u)
    indices = margins.mean(axis=0) / (margins.std(axis=0) + 1e-12)
    shown = np.sort(np.argsort(indices)[:_MOST_SHOWN])
    lines = math.ceil(len(shown) / 3)
    figure, axes = new_figure(lines, min(len(shown), 3), height=0.6 + 2.2 * lines, squeeze=False)
    for panel, limit in zip(axes.flat, shown, strict=False):
        panel.locator_params(axis="x", nbins=4)  # more would run together
        values = margins[:, limit] * states.scales[limit]
        panel.hist(values, np.histogram_bin_edges(np.append(values, 0), 60), color=BLUE, label="samples")
        panel.axvline(0, color=RED, label="fails to the left of this")
        panel.set(xlabel="margin", yticks=[])
        panel.set_title(label(states.names[limit]))
    for panel in axes.flat[len(shown) :]:
        panel.remove()
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return [figure]
