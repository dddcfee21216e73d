"""Describes the interface of whichever dsrnode is imported, as plain data.

Each function gives one section of `interface.json`: a flat table from a name to what is promised
about it. `record.py` runs them on the release, and the tests run them on this tree.
"""

import contextlib
import dataclasses
import importlib
import inspect
import json
import re
import typing

import numpy as np
import typer

from dsrnode.cli import COMMANDS, make_app
from dsrnode.problems.job import OPTIONS, Job
from dsrnode.topology import parse_topology
from tests.released.commands import dsrnode, free_ports, get, in_background, wait_for
from tests.released.examples import (
    BY_HAND,
    DATA,
    EXAMPLES,
    SHORTHANDS,
    TOPOLOGY,
    add_node_key,
    released_network,
)

PRESENT = "present"
_ROUTES = ("", "index.html", "state.json")
_ENDLESS_JOB = ("--method", "subgradient", "--tolerance", 1e-300, "--max-iterations", 10**9)


def commands():
    """Each command, and each of its arguments and spellings of a flag."""
    found = _command("dsrnode", typer.main.get_command(make_app([])), inherited_help=[])
    for name in COMMANDS:
        top = typer.main.get_command(make_app([name]))
        help_flags = top.context_settings["help_option_names"]
        command = top.commands[name]
        found |= _command(name, command, help_flags)
        for inner_name, inner in getattr(command, "commands", {}).items():
            found |= _command(f"{name} {inner_name}", inner, help_flags)
    return found


def _command(name, command, inherited_help):
    help_flags = command.context_settings.get("help_option_names", inherited_help)
    found = {name: PRESENT} | {f"{name} {flag}": "switch" for flag in help_flags}
    arguments = [item for item in command.params if item.param_type_name == "argument"]
    for position, argument in enumerate(arguments, 1):
        found[f"{name} argument {position}"] = _takes(argument, command)
    for option in command.params:
        if option not in arguments:
            for flag in option.opts + option.secondary_opts:
                found[f"{name} {flag}"] = "switch" if option.is_flag else _takes(option, command)
    return found


def _takes(parameter, command):
    # The annotation, since each version of typer keeps the type in another place.
    annotation = typing.get_type_hints(command.callback)[parameter.name]
    kinds = {annotation, *typing.get_args(annotation)}
    words = ["number" if float in kinds else "whole number" if int in kinds else "text"]
    if parameter.multiple or parameter.nargs == -1:
        words.append("repeatable")
    if parameter.required:
        words.append("required")
    elif parameter.default is not None:
        words.append(f"default {parameter.default}")
    return ", ".join(words)


def job_options():
    """Each option's default, its choices, and the problems that take it."""
    found = {}
    for name, option in OPTIONS.items():
        found[name] = f"default {getattr(Job(), name)!r}"
        found |= {f"{name} = {choice}": PRESENT for choice in option.choices}
        found |= {f"{name} for {problem}": PRESENT for problem in option.problems}
    return found


def methods():
    """The problems and options of each method on each partition."""
    found = {}
    for line in dsrnode("methods").stdout.splitlines()[1:]:
        name, partition, *abilities = line.split()
        found |= {f"{name} on {partition}: {ability}": PRESENT for ability in abilities}
    return found


def python_names():
    """The public names, the classes that they extend, their members, and their parameters."""
    found = {"dsrnode.__version__": type(importlib.import_module("dsrnode").__version__).__name__}
    for module in map(importlib.import_module, ("dsrnode", "dsrnode.sklearn")):
        for name in module.__all__:
            title, value = f"{module.__name__}.{name}", getattr(module, name)
            found |= _class(title, value) if inspect.isclass(value) else _function(title, value)
    return found


def _class(title, kind):
    found = {title: PRESENT} if issubclass(kind, Exception) else _function(title, kind)
    own_classes = [base for base in kind.__mro__ if base.__module__.startswith("dsrnode")]
    for base in own_classes:
        for parent in base.__bases__:
            if parent not in (*own_classes, object):
                found[f"{title} extends {parent.__name__}"] = PRESENT
        for name, member in vars(base).items():
            # scikit-learn itself adds the set_*_request methods.
            if name.startswith("_") or name.endswith("_request"):
                continue
            if inspect.isfunction(member):
                found |= _function(f"{title}.{name}", member)
            else:
                found[f"{title}.{name}"] = PRESENT
    if dataclasses.is_dataclass(kind):
        found |= {f"{title}.{field.name}": PRESENT for field in dataclasses.fields(kind)}
    return found


def _function(title, function):
    found = {title: PRESENT}
    for position, parameter in enumerate(inspect.signature(function).parameters.values(), 1):
        words = [parameter.kind.description]
        if parameter.kind <= parameter.POSITIONAL_OR_KEYWORD:
            words.append(f"position {position}")
        if parameter.default is not parameter.empty:
            words.append(f"default {parameter.default!r}")
        elif parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            words.append("required")
        found[f"{title} parameter {parameter.name}"] = ", ".join(words)
    return found


def estimator_attributes():
    """What `fit` sets, with its shape."""
    import pandas as pd

    from dsrnode.sklearn import Lasso, LassoCV

    X, y = pd.DataFrame(np.load(DATA / "A.npy")).add_prefix("x"), np.load(DATA / "b.npy")
    network = {"topology": TOPOLOGY, "backend": "simulation"}
    found = {}
    for estimator in (Lasso(0.01, **network), LassoCV(alphas=3, cv=2, **network)):
        for name, value in vars(estimator.fit(X, y)).items():
            if name.endswith("_"):
                found[f"{type(estimator).__name__}.{name}"] = f"shape {np.shape(value)}"
    return found


def result_fields():
    """The JSON of a result in full, and what each example adds to it."""
    found = {}
    for name, example in EXAMPLES.items():
        result = json.loads(example.simulate().to_json())
        shown = result if name == "bp" else {key: result[key] for key in ("details", "intercept")}
        found |= fields(shown, f"{name}: result")
    return found


def topologies():
    """The graph that each shorthand and each file stands for."""
    texts = {text: text for text in SHORTHANDS}
    texts |= {path.name: str(path) for path in sorted(BY_HAND.glob("topology*"))}
    found = {}
    for title, text in texts.items():
        graph = parse_topology(text, seed=1)
        found[title] = " ".join(graph.names)
        for name in graph.names:
            found[f"{title}: neighbours of {name}"] = " ".join(graph.neighbours(name))
            for number, (send_to, receive_from) in enumerate(graph.schedule(name), 1):
                found[f"{title}: phase {number} of {name}"] = f"to {send_to}, from {receive_from}"
        found |= {f"{title}: address of {name}": text for name, text in graph.addresses.items()}
    return found


def running_network(directory):
    """What a network shows while it runs a job: status, logs, metrics, and the live view."""
    with contextlib.ExitStack() as stack:
        network = stack.enter_context(released_network("rows", directory / "net"))
        (metrics_port,) = stack.enter_context(free_ports(1))
        config = network / "n0" / "node.toml"
        add_node_key(config, f'metrics = "127.0.0.1:{metrics_port}"')
        up_log, watch_log = directory / "up.log", directory / "watch.log"
        stack.enter_context(in_background("up", network, "--log-json", log=up_log))
        stack.enter_context(in_background("watch", network, "--port", 0, log=watch_log))
        wait_for(lambda: _status(config).get("state") == "idle")
        found = fields(json.loads(dsrnode("submit", "--config", config, "--json").stdout), "submit")

        submit = ("submit", "--config", config, *_ENDLESS_JOB)
        stack.enter_context(in_background(*submit, log=directory / "submit.log"))
        wait_for(lambda: (_status(config).get("job") or {}).get("measures"))
        found |= fields(_status(config), "status")
        found |= _metrics(f"http://127.0.0.1:{metrics_port}/metrics")
        found |= _live_view(wait_for(lambda: re.search(r"http://\S+", watch_log.read_text()))[0])
        dsrnode("cancel", "--config", config)
        return found | fields(json.loads(up_log.read_text().splitlines()[0]), "log")


def _status(config):
    """Empty while the node does not answer."""
    done = dsrnode("status", "--config", config, "--json", exit_codes=(0, 1))
    return json.loads(done.stdout or "{}")


def _metrics(url):
    from prometheus_client.parser import text_string_to_metric_families

    found = {}
    for family in text_string_to_metric_families(get(url)[1]):
        if family.name.startswith("dsrnode_"):
            found[f"metric {family.name}"] = family.type
            for sample in family.samples:
                found[f"metric {sample.name}: labels"] = ", ".join(sorted(sample.labels))
    return found


def _live_view(url):
    def full_state():
        state = json.loads(get(url + "state.json")[1])
        has_all_nodes = all(node["state"] == "running" for node in state["nodes"])
        return has_all_nodes and state["signal"] and state["trace"] and state["history"] and state

    routes = {f"GET /{route}": get(url + route)[0] for route in _ROUTES}
    return routes | fields(wait_for(full_state), "state.json")


def fields(value, path):
    """The path and JSON type of every field. A list's items share a path, and null has no type."""
    if isinstance(value, dict):
        inner = [fields(item, f"{path}.{key}") for key, item in value.items()]
    elif isinstance(value, list):
        inner = [fields(item, f"{path}[]") for item in value]
    else:
        inner = []
    kinds = {dict: "object", list: "list", str: "text", bool: "boolean", type(None): PRESENT}
    found = {path: kinds.get(type(value), "number")}
    for table in inner:
        found |= table
    return found


SECTIONS = {
    survey.__name__: survey
    for survey in (
        commands,
        job_options,
        methods,
        python_names,
        estimator_attributes,
        result_fields,
        topologies,
    )
}
