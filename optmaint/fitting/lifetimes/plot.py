"""The fitted lifetimes against the Kaplan-Meier estimate."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from optmaint.core.hazards import quietly
from optmaint.core.plotting import new_figure
from optmaint.fitting.lifetimes.families import FamilyFit
from optmaint.fitting.lifetimes.kaplan_meier import SurvivalCurve
from optmaint.fitting.lifetimes.lives import Lives

_MOST_POINTS = 500
_INK = "#222222"
_SHARES = np.array([1e-6, 1e-5, 1e-4, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 0.632, 0.9, 0.999])


def draw(lives: Lives, fits: list[FamilyFit], curve: SurvivalCurve) -> list[Figure]:
    """The survival against age, and the same on Weibull paper."""
    if len(curve.time) > _MOST_POINTS:
        count = len(curve.time)
        shown = np.concatenate([np.geomspace(1, count, _MOST_POINTS // 5), np.linspace(1, count, _MOST_POINTS)])
        curve = SurvivalCurve(*(column[np.unique(shown.round().astype(int)) - 1] for column in curve))
    figure, (survival, paper) = new_figure(1, 2, height=4.6)
    # Nothing is known before the youngest entry, so the estimate is conditional on reaching it. So are the curves.
    start, end = float(lives.entry.min()), float(lives.time.max())
    age_label = "age, years" if lives.as_of else "age"
    _draw_survival(survival, fits, curve, start, end)
    survival.set(
        xlabel=age_label, ylabel=f"share surviving, of those at age {start:.3g}" if start else "share surviving"
    )
    figure.legend(*survival.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    _draw_paper(paper, fits, curve, start, end)
    paper.set(xlabel=age_label, ylabel="share failed")
    return [figure]


def _draw_fits(axes: Axes, fits: list[FamilyFit], ages: np.ndarray, start: float, *, as_survival: bool) -> None:
    for rank, fit in enumerate(fits):
        cumulative = fit.hazard.cumulative(ages) - fit.hazard.cumulative(start)
        behind = f", AIC +{fit.aic - fits[0].aic:.1f}" if rank else ", least AIC" if len(fits) > 1 else ""
        values = np.exp(-cumulative) if as_survival else cumulative
        axes.plot(ages, values, linewidth=1 if rank else 2.2, zorder=2 if rank else 3, label=fit.family + behind)


def _draw_survival(axes: Axes, fits: list[FamilyFit], curve: SurvivalCurve, start: float, end: float) -> None:
    ages = np.concatenate([[start], curve.time, [end]])
    low, survival, high = (np.concatenate([[1.0], it, it[-1:]]) for it in (curve.low, curve.survival, curve.high))
    axes.fill_between(ages, low, high, step="post", color="#e2e2e2", linewidth=0, label="99% interval")
    axes.step(ages, survival, where="post", color=_INK, linewidth=1.2, zorder=4, label="Kaplan-Meier")
    _draw_fits(axes, fits, np.linspace(start, end, 300), start, as_survival=True)
    axes.set(title="Survival: the records and the fits", xlim=(0, None), ylim=(0, 1.02))


@quietly
def _draw_paper(axes: Axes, fits: list[FamilyFit], curve: SurvivalCurve, start: float, end: float) -> None:
    """Log H against log age, where a Weibull is a straight line. Median ranks would be wrong under late entry."""
    alive = curve.survival > 0
    cumulative = -np.log(curve.survival[alive])
    axes.plot(curve.time[alive], cumulative, "o", color=_INK, markersize=3, zorder=4)
    _draw_fits(axes, fits, np.geomspace(max(curve.time[0] / 1.2, start), end * 1.1, 300), start, as_survival=False)
    axes.set(title="Weibull probability plot", xscale="log", yscale="log")
    axes.set_yticks(-np.log1p(-_SHARES), [f"{100 * share:.4g}%" for share in _SHARES])
    axes.set_yticks([], minor=True)
    axes.set_ylim(cumulative.min(initial=0.5) / 2, max(2 * cumulative.max(initial=0), 1.2))
    if end < 1000 * curve.time[0]:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if end > 10 * curve.time[0] else range(1, 10)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda age, _: f"{age:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
