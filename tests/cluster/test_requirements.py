import subprocess
import sys
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]


def needed_by(name, extra=""):
    """By the installed packages' own metadata."""
    for need in map(Requirement, metadata.requires(name) or []):
        if not need.marker or need.marker.evaluate({"extra": extra}):
            yield canonicalize_name(need.name)
            yield from needed_by(need.name)


def test_the_image_pins_each_package_that_dsrnode_needs_once_and_no_other():
    command = [sys.executable, "docker/requirements.py", "metrics"]
    lines = subprocess.check_output(command, cwd=ROOT, text=True).splitlines()
    pins = [Requirement(line.partition(" --hash=sha256:")[0]) for line in lines]
    here = {(p.name, str(p.specifier)) for p in pins if not p.marker or p.marker.evaluate()}
    assert sorted(name for name, _ in here) == sorted({*needed_by("dsrnode", "metrics")})
