"""The record, in tests/public, of what pulselock offers. A line may be added but never go.

PULSELOCK_RECORD=1 adds the new lines. Run the tests in one process then.
"""

import os
from pathlib import Path


def assert_kept(name, offered, prefix=""):
    file = Path(__file__).with_name("public") / f"{name}.txt"
    offered, kept = (
        {prefix + line for line in offered},
        set(file.read_text("utf-8").splitlines()),
    )
    if os.environ.get("PULSELOCK_RECORD"):
        kept |= offered
        file.write_text("".join(f"{line}\n" for line in sorted(kept)), "utf-8")
    recorded = {line for line in kept if line.startswith(prefix)}
    assert not recorded - offered, f"Users rely on these: {sorted(recorded - offered)}"
    assert not offered - recorded, (
        f"Record these, or keep them private: {sorted(offered - recorded)}"
    )


def key_paths(data, path=""):
    """The innermost keys, each behind those that lead to it."""
    if isinstance(data, dict) and data:
        return {
            key_path
            for key, x in data.items()
            for key_path in key_paths(x, f"{path}.{key}".lstrip("."))
        }
    inner = (
        {key_path for x in data for key_path in key_paths(x, path)}
        if isinstance(data, list)
        else None
    )
    return inner or {path}
