"""Makes sure that a user's code is the code that made a directory's results.

Equal digests show that it is. Different ones show that it is not, if JAX, its settings and qpsjax
are the same. Otherwise a trace *cannot tell*, as with a callback. The stored points are then run
again and compared, unless the user vouches with `same_code`.

The manifest has `code`: by name, the digest in each context and the circumstances of those traces.
It also has `unchecked`: by name, the keys of the points that are still in doubt, as the commands
so far could not run them.
"""

import logging
from collections.abc import Mapping
from typing import Any

from qpsjax.engine.devices import Hardware
from qpsjax.errors import InputError
from qpsjax.lowering import exports
from qpsjax.lowering.identity import digest_of
from qpsjax.results.rows import describe
from qpsjax.storage.migrations import ANY_CONTEXT
from qpsjax.storage.store import Store, different, known_keys
from qpsjax.sweeps import own_code, repeating
from qpsjax.sweeps.own_code import Code
from qpsjax.sweeps.planning import Plan

LOG = logging.getLogger("qpsjax.out")
_VOUCH = "If the code is unchanged, say so with same_code"


def _is_shown_to_be_same(name: str, record: dict[str, Any], stored: Any, store: Store) -> bool:
    """Whether today's record of some code equals the stored one. It refuses what surely differs."""
    pairs = [(digest, record["traces"][context]) for context, digest in stored["traces"].items()]
    differs = any(None not in pair and pair[0] != pair[1] for pair in pairs)
    if differs and stored["circumstances"] == record["circumstances"] and _keys_with(name, store):
        raise different(store.directory, name)
    return all(old is not None and old == new for old, new in pairs)


def _keys_with(name: str, store: Store) -> list[str]:
    """The points that ran this code; and those that only have a checkpoint, which may have."""
    figures = {key: point["figures"] for key, point in store.points.items() if "figures" in point}
    finished = [key for key in figures if name in own_code.names_in(figures[key])]
    return finished + sorted(known_keys(store.directory) - store.points.keys())


def _compares_checkpoints(plan: Plan) -> bool:
    """A search's probes and a drain's batches are short, and simply start afresh if in doubt."""
    return plan.binding["command"] == "run"


def _run_again(
    doubted: Mapping[str, list[str]], plan: Plan, store: Store, hardware: Hardware
) -> set[str]:
    """Compares each doubted point that the command can build, and gives their keys."""
    keys = dict.fromkeys(key for listed in doubted.values() for key in listed)
    points = repeating.points_of(keys, plan, store)
    if points:
        LOG.warning(
            "a trace cannot show that %s made the stored results, so %d of them run again to be "
            "compared. %s",
            *(" and ".join(doubted), len(points), _VOUCH),
        )
    for point in points.values():
        used = own_code.names_in(point.columns | dict.fromkeys(point.measures))
        if not (names := [name for name in doubted if name in used]):
            continue
        if difference := repeating.difference(point, store, hardware, _compares_checkpoints(plan)):
            raise InputError(
                f"out: {store.directory} holds results of a different {' or '.join(names)}, or of "
                f"code that does not repeat itself here. Run again, {describe(point.columns)} "
                f"{difference}. {_VOUCH}; if not, give it another name or use another directory"
            )
    return set(points)


def establish(code: Mapping[str, Code], plan: Plan, store: Store, hardware: Hardware) -> None:
    """Refuses code that is not the directory's, and otherwise enters it in the store's manifest."""
    recorded, unchecked = (store.manifest.setdefault(part, {}) for part in ("code", "unchecked"))
    circumstances = digest_of(exports.circumstances())
    for name, part in code.items():
        stored = recorded.get(name)
        traces = part.digests(stored["traces"] if stored else ())
        record = {"circumstances": circumstances, "traces": traces}
        if stored and not _is_shown_to_be_same(name, record, stored, store):
            unchecked[name] = _keys_with(name, store)
        if ANY_CONTEXT not in part.contexts:  # which only an earlier release can have left
            traces.pop(ANY_CONTEXT, None)
        recorded[name] = record
        if plan.settings.same_code:
            unchecked.pop(name, None)
    doubted = {name: unchecked[name] for name in code if unchecked.get(name)}
    checked = _run_again(doubted, plan, store, hardware) if doubted else set()
    stored_keys = known_keys(store.directory) if doubted else set()
    for name, keys in doubted.items():
        unchecked[name] = left = [key for key in keys if key not in checked]
        rows = [store.points[key]["figures"] for key in left if key in store.points]
        if rows and any(point.key not in stored_keys for point in plan.points):
            raise InputError(
                f"out: a trace cannot show that this {name} made the results in {store.directory}, "
                f"and this command cannot run {describe(rows[0])} again to compare. Add what that "
                f"needs to the command, or use another directory. {_VOUCH}"
            )
    if not _compares_checkpoints(plan):
        for name, keys in doubted.items():
            store.remove_checkpoints(keys)
            unchecked[name] = [key for key in unchecked[name] if key in store.points]
