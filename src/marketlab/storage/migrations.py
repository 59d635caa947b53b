"""The format's version, and the steps that bring an older file up to it.

Every file opens whole in every later release. So when a saved class gains, loses or renames a
field, or a field changes its meaning:

1. Change its entry in `schema.py`.
2. Append a step to `STEPS`, which raises the version. It edits the older records in place.
3. Add fixtures for the new version with `python tests/saved_objects.py`, and keep the older ones.
"""

from collections.abc import Callable

from marketlab.storage.graph import Packed

#: `STEPS[0]` turns version 1 into version 2, and so on.
STEPS: list[Callable[[Packed], None]] = []


def current_version() -> int:
    return len(STEPS) + 1


def upgrade(packed: Packed, version: int) -> Packed:
    for step in STEPS[version - 1 :]:
        step(packed)
    return packed
