"""A network as Kubernetes manifests: per node a Secret, a Service, a NetworkPolicy and a pod."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

from dsrnode import files
from dsrnode.cluster.containers import (
    HEALTH_PATIENCE_S,
    HEALTH_PERIOD_S,
    HEALTH_TIMEOUT_S,
    HOME,
    REVISION_LABEL,
    Container,
)
from dsrnode.cluster.directories import port_of
from dsrnode.cluster.stop_code import MARK_STOP_VARIABLE
from dsrnode.cluster.yaml_text import to_yaml
from dsrnode.errors import InputError
from dsrnode.transport.keys import read_key_file

MANIFEST_FILE = "kubernetes.yml"
_NODE_LABEL = "app.kubernetes.io/instance"
_NETWORK_LABEL = "dsrnode.network"
_KINDS = "job,deployment,service,networkpolicy,secret"
# The first rule that fits decides. Any other failure, such as a crash or a deleted pod, is tried
# again a few times.
_FAILURE_RULES = [
    {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget", "status": "True"}]},
    # Running again cures neither a job with no answer (1) nor bad input (2).
    {"action": "FailJob", "onExitCodes": {"operator": "In", "values": [1, 2]}},
]
_OBJECT_NAME = re.compile(r"(?=.{1,253}\Z)[a-z0-9]([a-z0-9.-]*[a-z0-9])?")

Manifest = dict[str, Any]


def manifest_text(
    network: str,
    containers: list[Container],
    image: str,
    storage: PurePosixPath | str,
    *,
    pin: bool,
) -> str:
    """`storage` is a directory of the hosts, or the name of a PersistentVolumeClaim."""
    if isinstance(storage, str) and not _OBJECT_NAME.fullmatch(storage):
        raise InputError(f"--claim: {storage!r} is no claim's name. See `kubectl get pvc`.")
    documents = (
        to_yaml(manifest)
        for container in containers
        for manifest in _manifests(network, container, _pod(container, image, storage, pin))
    )
    header = "# Written by `dsrnode kubernetes`. It holds every node's secret key.\n"
    return header + "---\n".join(documents)


def removal_command(network: str) -> str:
    """`apply` can neither change a Job nor remove what the file no longer has.

    This waits for the pods to end, as each holds its node's state directory until then.
    """
    return f"kubectl delete {_KINDS} -l {_NETWORK_LABEL}={network} --cascade=foreground"


def _manifests(network: str, container: Container, pod: Manifest) -> Iterator[Manifest]:
    config, own = container.config, {_NODE_LABEL: container.host}
    labels = {"app.kubernetes.io/name": "dsrnode", _NETWORK_LABEL: network, **own}
    annotations = {REVISION_LABEL: container.revision}
    template = {"metadata": {"labels": labels, "annotations": annotations}, "spec": pod}

    def manifest(version: str, kind: str, **body: Any) -> Manifest:
        metadata = {"name": container.host, "labels": labels}
        return {"apiVersion": version, "kind": kind, "metadata": metadata, **body}

    read_key_file(config.secret_key_file)
    key = base64.b64encode(files.read_text(config.secret_key_file).encode()).decode()
    yield manifest("v1", "Secret", data={"key": key})
    service = {"clusterIP": "None", "publishNotReadyAddresses": True, "selector": own}
    yield manifest("v1", "Service", spec={**service, "ports": _ports(container, "port")})
    policy = {"podSelector": {"matchLabels": own}, "policyTypes": ["Ingress"]}
    yield manifest(
        "networking.k8s.io/v1", "NetworkPolicy", spec={**policy, "ingress": _admitted(container)}
    )
    if config.job:
        spec: Manifest = {"podFailurePolicy": {"rules": _FAILURE_RULES}, "template": template}
        yield manifest("batch/v1", "Job", spec=spec)
    else:
        spec = {"selector": {"matchLabels": own}, "strategy": {"type": "Recreate"}}
        yield manifest("apps/v1", "Deployment", spec={**spec, "template": template})


def _ports(container: Container, key: str) -> list[Manifest]:
    addresses = {"links": container.config.listen, "metrics": container.config.metrics}
    return [{"name": name, key: address.port} for name, address in addresses.items() if address]


def _admitted(container: Container) -> list[Manifest]:
    config = container.config
    peers = [
        {"podSelector": {"matchLabels": {_NODE_LABEL: address.host}}}
        for address in container.neighbours.values()
    ]
    links = [{"from": peers, "ports": [{"port": port_of(config)}]}] if peers else []
    return [*links, {"ports": [{"port": config.metrics.port}]}] if config.metrics else links


def _pod(container: Container, image: str, storage: PurePosixPath | str, pin: bool) -> Manifest:
    (user, group), name = container.user, container.home.name
    volume: Manifest = (
        {"persistentVolumeClaim": {"claimName": storage}}
        if isinstance(storage, str)
        else {"hostPath": {"path": str(storage / name), "type": "Directory"}}
    )
    process = {
        "name": "node",
        "image": image,
        "imagePullPolicy": "IfNotPresent",
        "args": container.arguments,
        # A pod that is deleted, or fails its probe, gets SIGTERM but is no DisruptionTarget.
        "env": [{"name": MARK_STOP_VARIABLE, "value": "1"}] if container.config.job else None,
        "ports": _ports(container, "containerPort"),
        "volumeMounts": [
            {"name": "home", "mountPath": HOME, "subPath": None if "hostPath" in volume else name},
            {"name": "key", "mountPath": container.key_path, "subPath": "key", "readOnly": True},
        ],
        "livenessProbe": {
            "exec": {"command": container.health_check},
            "periodSeconds": HEALTH_PERIOD_S,
            "failureThreshold": HEALTH_PATIENCE_S // HEALTH_PERIOD_S,
            "timeoutSeconds": HEALTH_TIMEOUT_S,
        },
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        },
    }
    return {
        "restartPolicy": "Never" if container.config.job else "Always",
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
        "nodeSelector": {container.placement_label: "true"} if pin else None,
        "securityContext": {
            "runAsNonRoot": user != 0,
            "runAsUser": user,
            "runAsGroup": group,
            # A secret's file belongs to group 0. fsGroup would change that, but also the claim.
            "supplementalGroups": [0],
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "containers": [process],
        "volumes": [
            {"name": "home", **volume},
            {"name": "key", "secret": {"secretName": container.host, "defaultMode": 0o440}},
        ],
    }
