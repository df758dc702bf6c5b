"""Reduces a run's variance, by regression on the control variates of `meters/controls.py`.

A block's area departs from its mean for three reasons: chance in its own arrivals (the controls),
what it inherits and leaves behind (the change in a few products of backlogs), and the rest. The
first two have mean 0 in the steady state, so any multiple of them may be subtracted.
"""

from collections.abc import Sequence

import numpy as np

from qpsjax.engine.totals import Blocks, column, in_groups
from qpsjax.estimation.intervals import error_shares
from qpsjax.estimation.quantity import Quantity, with_derived
from qpsjax.model.traffic import Traffic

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
    products = np.array([left.T @ right for left, right in zip(first, second, strict=True)])
    left, right = (np.array([fold.sum(axis=0) for fold in folds]) for folds in (first, second))
    sizes = np.array([len(fold) for fold in first])[:, None]
    products, left, right, sizes = (
        each.sum(axis=0) - each for each in (products, left, right, sizes)
    )
    return products - (left / sizes)[:, :, None] * right[:, None]


def _scaled(values: np.ndarray) -> np.ndarray:
    spread = values.std(axis=(0, 1))
    return values / np.where(spread > 0, spread, np.inf)


def explained(values: np.ndarray, regressors: np.ndarray, instruments: np.ndarray) -> np.ndarray:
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
    fitted = np.concatenate([fold @ fit for fold, fit in zip(x, fits, strict=True)])
    return fitted.reshape(values.shape[1], len(values), -1).swapaxes(0, 1)


def controlled(
    blocks: Blocks, warmup: int, quantities: Sequence[Quantity], traffic: Traffic
) -> Blocks:
    """The blocks after `warmup` of them, at least one, with these quantities' sums corrected."""
    measured = blocks[warmup:]
    regressors = instruments = column(measured, "controls")
    if "levels" in measured[0]:
        levels = _levels(blocks[warmup - 1 :])
        # A level's change also holds the block's unexplained noise, but its start value does not.
        regressors = np.concatenate([regressors, np.diff(levels, axis=0)], axis=2)
        instruments = np.concatenate([instruments, levels[:-1]], axis=2)

    def corrected(values: np.ndarray) -> np.ndarray:
        series = values.reshape(*values.shape[:2], -1)
        grouped = (in_groups(rows, values.shape[1], 1) for rows in (regressors, instruments))
        return (series - explained(series, *grouped)).reshape(values.shape)

    sums = {name: rows for q in quantities for name, rows in q.to_correct(measured).items()}
    scalars = {name: sums.pop(name) for name in list(sums) if sums[name].ndim == 2}
    in_one_fit = np.moveaxis(corrected(np.stack(list(scalars.values()), axis=2)), 2, 0)
    sums = {name: corrected(rows) for name, rows in sums.items()}
    sums |= zip(scalars, in_one_fit, strict=True)
    after = [
        block.replace({name: rows[index] for name, rows in sums.items()})
        for index, block in enumerate(measured)
    ]
    return with_derived(after, quantities, traffic)


def where_it_pays(
    blocks: Blocks, warmup: int, quantities: Sequence[Quantity], traffic: Traffic
) -> Blocks | None:
    """`controlled`, if the run has controls, has seen enough to fit them, and gains by them."""
    measured = blocks[warmup:]
    area, packets = column(measured, "area").sum(), column(measured, "departures").sum()
    if "controls" not in measured[0] or (area**2 <= _MEETINGS * packets and area < AMPLE_AREA):
        return None
    corrected = controlled(blocks, warmup, quantities, traffic)
    before, after = ((error_shares(run, len(run)) ** 2).sum() for run in (measured, corrected))
    return corrected if after < before else None
