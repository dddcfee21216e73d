"""A network as a Docker Swarm stack."""

from __future__ import annotations

from pathlib import PurePosixPath
from typing import Any

from dsrnode.cluster.compose import file_text, service
from dsrnode.cluster.containers import Container
from dsrnode.cluster.revisions import mark_of_files

STACK_FILE = "docker-stack.yml"
# Swarm gives a task its name only after its first health check, so that comes soon.
_HEALTH_PERIOD_S = 10
# A few tries, since a job that has no answer also exits with a failure, and would do so for ever.
_RESTART_OF_A_JOB = {"condition": "on-failure", "max_attempts": 3}
_SECRET_HOST_CHARACTERS = (
    22  # with the stack's name and a mark, the 64 that a secret's name may have
)


def stack_text(containers: list[Container], image: str, root: PurePosixPath, *, pin: bool) -> str:
    document = {
        "version": "3.8",  # `docker stack` needs one
        "services": {c.host: _service(c, image, root, pin) for c in containers},
        "networks": {"nodes": {"driver": "overlay", "internal": True}},
        "secrets": {_secret(c): {"file": _key_file(c)} for c in containers},
    }
    return file_text("swarm", document)


def _secret(container: Container) -> str:
    """Swarm refuses to change a secret, so each key has a name of its own."""
    mark = mark_of_files(container.config.secret_key_file)
    return f"{container.host[:_SECRET_HOST_CHARACTERS]}-{mark}"


def _key_file(container: Container) -> str:
    return f"./{container.config.secret_key_file.relative_to(container.home.parent).as_posix()}"


def _service(container: Container, image: str, root: PurePosixPath, pin: bool) -> dict[str, Any]:
    user, group = map(str, container.user)
    key = {"source": _secret(container), "target": container.key_path}
    restart = _RESTART_OF_A_JOB if container.config.job else None
    constraint = f"node.labels.{container.placement_label} == true"
    return {
        **service(
            container, image, str(root / container.home.name), check_every_s=_HEALTH_PERIOD_S
        ),
        "networks": ["nodes"],
        "secrets": [{**key, "uid": user, "gid": group, "mode": 0o400}],
        "deploy": {
            "endpoint_mode": "dnsrr",  # one task needs no load balancer
            "restart_policy": restart,
            "placement": {"constraints": [constraint]} if pin else None,
        },
    }
