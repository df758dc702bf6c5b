"""Takes a run's luck out of its blocks, by regression on the sums of `engine/controls.py`.

A block's area departs from its mean for three reasons: the luck of its own arrivals (the controls),
what it inherits and leaves behind (the change in a few products of backlogs), and the rest. The
first two have mean 0 in the steady state, so any multiple of them may be subtracted.
"""

import numpy as np

from qpsjax.engine.totals import Totals, in_groups
from qpsjax.estimation.history import Blocks, column, histograms
from qpsjax.estimation.intervals import error_shares

# Each eighth of the run is corrected with coefficients from the rest, which avoids their bias.
_FOLDS = 8
# Where instruments are weak, this share of ordinary least squares steadies the fit.
_ORDINARY = 0.02
_RIDGE = 1e-9
# At light load the controls leave only the waiting packets that meet another: about area * delay.
# A variance needs enough of those, or so much waiting that they no longer matter.
_MEETINGS, AMPLE_AREA = 64, 2**14


def _levels(blocks: Blocks) -> np.ndarray:
    """(blocks, replicas, features) at each block's end: quadratic in backlogs and bursts."""
    products, backlog = column(blocks, "levels"), column(blocks, "backlog")[..., None]
    bursts = products[..., :1]
    return np.concatenate([products, backlog, backlog**2, backlog * bursts, bursts**2], axis=2)


def _in_folds(values: np.ndarray) -> list[np.ndarray]:
    """(blocks, replicas, ...) to lists of units, each from whole replicas or from one stretch."""
    return np.array_split(values.swapaxes(0, 1).reshape(-1, values[0, 0].size), _FOLDS)


def _moments_without_each(first: list[np.ndarray], second: list[np.ndarray]) -> np.ndarray:
    """For each fold, the centred cross products of all the other folds."""
    products = np.array([one.T @ other for one, other in zip(first, second, strict=True)])
    left, right = (np.array([fold.sum(axis=0) for fold in folds]) for folds in (first, second))
    sizes = np.array([len(fold) for fold in first])[:, None]
    products, left, right, sizes = (
        each.sum(axis=0) - each for each in (products, left, right, sizes)
    )
    return products - (left / sizes)[:, :, None] * right[:, None]


def _scaled(values: np.ndarray) -> np.ndarray:
    spread = values.std(axis=(0, 1))
    return values / np.where(spread > 0, spread, np.inf)


def luck(values: np.ndarray, regressors: np.ndarray, instruments: np.ndarray) -> np.ndarray:
    """The part of (blocks, replicas, series) that the regressors explain, by two-stage fits."""
    x = _in_folds(_scaled(regressors))
    z = _in_folds(_scaled(instruments - instruments.mean(axis=(0, 1))))
    y = _in_folds(values - values.mean(axis=(0, 1)))
    zz, zx, zy, xx, xy = (
        _moments_without_each(*pair) for pair in [(z, z), (z, x), (z, y), (x, x), (x, y)]
    )
    ridge = _RIDGE * len(x[0]) * _FOLDS * np.eye(zz.shape[1])
    projection = np.linalg.solve(zz + ridge, zx).swapaxes(1, 2)
    fits = np.linalg.solve(
        projection @ zx + _ORDINARY * xx + ridge, projection @ zy + _ORDINARY * xy
    )
    explained = np.concatenate([fold @ fit for fold, fit in zip(x, fits, strict=True)])
    return explained.reshape(values.shape[1], len(values), -1).swapaxes(0, 1)


def controlled(blocks: Blocks, warmup: int, tails: bool = False) -> list[Totals]:
    """The blocks after `warmup` of them, at least one, with the luck taken out of their sums."""
    measured = blocks[warmup:]
    regressors = instruments = column(measured, "controls")
    if measured[0].levels is not None:
        levels = _levels(blocks[warmup - 1 :])
        # A level's change also holds the block's unexplained noise, but its start value does not.
        regressors = np.concatenate([regressors, np.diff(levels, axis=0)], axis=2)
        instruments = np.concatenate([instruments, levels[:-1]], axis=2)

    def corrected(values: np.ndarray) -> np.ndarray:
        groups = values.shape[1]
        return values - luck(
            values, *(in_groups(one, groups, 1) for one in (regressors, instruments))
        )

    names = ["area", "departures", *["delay_sum"] * tails]
    sums = corrected(np.stack([column(measured, name) for name in names], axis=2))
    fields = {name: sums[..., index] for index, name in enumerate(names)}
    if measured[0].by_size is not None:  # the classes together, as a rare one has too few to fit
        fields["by_size"] = corrected(column(measured, "by_size").sum(axis=3))[..., None]
    if tails:
        fields["histogram"] = corrected(histograms(measured).astype(float))
    return [
        block._replace(**{name: values[index] for name, values in fields.items()})
        for index, block in enumerate(measured)
    ]


def where_it_pays(blocks: Blocks, warmup: int) -> list[Totals] | None:
    """`controlled`, if the run has controls, has seen enough to fit them, and gains by them."""
    measured = blocks[warmup:]
    area, packets = column(measured, "area").sum(), column(measured, "departures").sum()
    if measured[0].controls is None or (area**2 <= _MEETINGS * packets and area < AMPLE_AREA):
        return None
    corrected = controlled(blocks, warmup)
    before, after = ((error_shares(one, len(one)) ** 2).sum() for one in (measured, corrected))
    return corrected if after < before else None
