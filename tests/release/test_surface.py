"""A program written against a release keeps working."""

from pathlib import Path

import pytest

from tests.release.surface import arguments, surface

RELEASES = sorted(Path(__file__).parent.glob("*.txt"))


def broken(released, now):
    """What has gone, and what a released function has come to require."""
    required = {line for line in now - released if " requires " in line}
    owners = {line.split(" takes ")[0] for line in released} | {
        " ".join(line.split()[:2]) for line in released if line.startswith("command ")
    }
    gone = {x for x in released - now if " requires " not in x and f"inherited {x}" not in now}
    return sorted(gone | {x for x in required if any(x.startswith(f"{o} ") for o in owners)})


@pytest.fixture(scope="module")
def now():
    return surface()


@pytest.mark.parametrize("release", RELEASES, ids=lambda file: file.stem)
def test_nothing_released_has_gone(release, now):
    assert broken(set(release.read_text("utf-8").splitlines()), now) == []


@pytest.mark.parametrize(
    ("changed", "breaks"),
    [
        (lambda data, *, level=0.9, more=None: 0, False),
        (lambda data=None, level=0.9: 0, False),
        (lambda data, *, level=0.95: 0, True),
        (lambda table, *, level=0.9: 0, True),
        (lambda data, *, more, level=0.9: 0, True),
        (lambda data: 0, True),
    ],
)
def test_a_break_would_be_noticed(changed, breaks):
    released = set(arguments("verb", lambda data, *, level=0.9: 0))
    assert bool(broken(released, set(arguments("verb", changed)))) == breaks
