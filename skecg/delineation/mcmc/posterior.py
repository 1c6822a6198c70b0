"""The chains of one beat, with the paper's plots."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from skecg.arrays import Floats
from skecg.delineation.mcmc.diagnostics import diagnose
from skecg.delineation.mcmc.fitting import Chain, level_draws, locate_points
from skecg.delineation.mcmc.model import mean_curve
from skecg.fiducials import POINTS, WAVES
from skecg.plot import COLORS, get_axes
from skecg.preprocessing import Lead

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVES = 200  # draws behind the band of a plotted fit


class BeatPosterior:
    """The draws for one beat. :meth:`skecg.MCMCBeatFitter.posterior` makes it.

    Attributes
    ----------
    chains : DataFrame
        One row a sweep, burn-in included. The columns are the beat's points, as fractional sample
        indices of the recording; its amplitudes, ``st_level`` and ``st_slope``, as in the table;
        ``dc``, the level at QRS onset; and ``precision``, the inverse of the noise's variance.
    knot_times, knot_levels : ndarray of shape (n_iter, n_knots)
        The same for every knot from the previous R peak to the next. With ``model="paper"``,
        column ``i`` of ``knot_times`` is the paper's δi.
    burn_in : int
        The number of leading rows that summaries leave out.

    Examples
    --------
    >>> from skecg import MCMCBeatFitter
    >>> from skecg.datasets import make_ecg
    >>> recording, truth = make_ecg(4, random_state=0)
    >>> posterior = MCMCBeatFitter().fit([recording]).posterior(recording, truth.r_peak[1])
    >>> draws = posterior.chains[posterior.burn_in :]
    >>> qt = (draws.t_off - draws.qrs_on) / recording.fs
    >>> print(f"QT is {qt.median():.1f} s")
    QT is 0.4 s
    """

    def __init__(self, chain: Chain, lead: Lead, fs: float) -> None:
        points = locate_points(chain)
        scale = lead.scale[chain.origin + int(chain.knots.times[points["r_peak"]])]
        self.burn_in = chain.burn_in
        self.knot_times = lead.to_native(chain.origin + chain.times)
        self.knot_levels = scale * chain.levels
        self.chains = pd.DataFrame(
            {point: self.knot_times[:, k] for point, k in points.items()}
            | {name: scale * draws for name, draws in level_draws(chain, points).items()}
            | {"dc": self.knot_levels[:, points["qrs_on"]], "precision": chain.precision / scale**2}
        ).rename_axis("sweep")
        self._fs, self._shapes = fs, chain.knots.shapes
        self._t = lead.to_native(chain.origin + np.arange(len(chain.y)))
        self._y = np.where(chain.seen, scale * chain.y, np.nan)

    def __repr__(self) -> str:
        r_peak = self._kept["r_peak"].median()
        return f"BeatPosterior(R at sample {r_peak:.0f}, {len(self._kept)} draws after burn-in)"

    @property
    def _kept(self) -> pd.DataFrame:
        return self.chains.iloc[self.burn_in :]

    def summary(self) -> pd.DataFrame:
        """Summarise each column of ``chains`` after the burn-in.

        Returns
        -------
        DataFrame
            The ``median``, the 95% credible interval from ``low`` to ``high``, the split
            ``r_hat`` and the effective sample size ``ess``.
        """
        table = self._kept.quantile([0.5, 0.025, 0.975]).set_axis(["median", "low", "high"]).T
        table[["r_hat", "ess"]] = [diagnose(np.array(draws)) for _, draws in self._kept.items()]
        return table

    def plot_fit(self, ax: Axes | None = None) -> Axes:
        """Draw the fit over the filtered signal, and each point with its credible interval.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes
        """
        times, levels = self.knot_times[self.burn_in :], self.knot_levels[self.burn_in :]
        stride = max(len(times) // _CURVES, 1)
        curves = [
            self._curve(*draw) for draw in zip(times[::stride], levels[::stride], strict=True)
        ]
        middle = np.median(times, axis=0), np.median(levels, axis=0)
        seconds, ax = self._t / self._fs, get_axes(ax)
        ax.plot(seconds, self._y, color=COLORS["signal"], linewidth=0.7, label="signal")
        low, high = np.quantile(curves, [0.025, 0.975], axis=0)
        ax.fill_between(seconds, low, high, color=COLORS["fit"], alpha=0.3, linewidth=0)
        ax.plot(seconds, self._curve(*middle), color=COLORS["fit"], label="fit")
        summary = self.summary()
        for wave, names in WAVES.items():
            if len(rows := summary[summary.index.isin(names)]):
                at, first, last = rows[["median", "low", "high"]].to_numpy().T
                ax.errorbar(
                    at / self._fs,
                    mean_curve(at, *middle, self._shapes),
                    xerr=np.array([at - first, last - at]) / self._fs,
                    fmt="o",
                    markersize=3.5,
                    capsize=3,
                    color=COLORS[wave],
                    label=wave.upper(),
                )
        ax.set(xlabel="Time (s)", ylabel="Amplitude (signal units)", xlim=seconds[[0, -1]])
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False, borderaxespad=0)
        return ax

    def plot_trace(self, name: str = "p_on", ax: Axes | None = None) -> Axes:
        """Draw one chain, and beside it the kernel density of its draws after the burn-in.

        Parameters
        ----------
        name : str, default="p_on"
            A column of ``chains``.
        ax : matplotlib.axes.Axes, optional
            Where to draw the chain. The density goes in an inset at its right.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from scipy.stats import gaussian_kde

        if name not in self.chains:
            raise ValueError(
                f"This beat has no chain {name!r}: choose from {', '.join(self.chains)}."
            )
        values = self.chains[name].to_numpy() / (self._fs if name in POINTS else 1)
        units = dict.fromkeys(POINTS, "s") | {"st_slope": "signal units/s"}
        unit = (units | {"precision": "1/signal units²"}).get(name, "signal units")
        kept, ax = values[self.burn_in :], get_axes(ax, (8, 3.2))
        ax.axvspan(0, self.burn_in, color="0.92", label="burn-in")
        ax.plot(values, color=COLORS["signal"], linewidth=0.5)
        ax.axhline(np.median(kept), color=COLORS["fit"], label="median")
        ax.set(xlabel="Sweep", ylabel=f"{name} ({unit})", xlim=(0, len(values)))
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
        side = ax.inset_axes((1.02, 0, 0.2, 1), sharey=ax)
        if np.ptp(kept):  # a chain that never moved has no density
            grid = np.linspace(*ax.get_ylim(), 300)
            side.fill_betweenx(grid, gaussian_kde(kept)(grid), color=COLORS["fit"], alpha=0.6)
        side.set(xlabel="Density", xticks=[], xlim=(0, None))
        side.tick_params(labelleft=False)
        return ax

    def _curve(self, times: Floats, levels: Floats) -> Floats:
        return mean_curve(self._t, times, levels, self._shapes)
