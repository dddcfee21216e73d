"""Real sites, set up and run by the commands that their owners would type."""

import contextlib
import json
import shutil
import subprocess

import numpy as np
from sklearn.linear_model import Lasso

from tests.support.processes import DSRNODE, PATIENCE_S, eventually

FEATURES = ["age", "dose", "pulse", "weight"]
ALPHA = 0.05
LASSO = ("--problem", "lasso", "--alpha", ALPHA, "--intercept", "--tolerance", 1e-10)
MASKED = (*LASSO, "--masked")
ENDLESS = ("--problem", "ksparse", "--sparsity", 2, "--method", "diht", "--step", 1e-9)
ENDLESS += ("--max-iterations", 10**9)


def write_table(path, seed):
    random = np.random.default_rng(seed)
    X = random.standard_normal((12 + seed, len(FEATURES)))
    table = np.column_stack([X, X @ [2, 0, -1, 0] + random.standard_normal(len(X))])
    np.savetxt(path, table, delimiter=",", header=",".join([*FEATURES, "outcome"]), comments="")
    return table


class RealSites(contextlib.ExitStack):
    """`prefixes` has, for a site that lives elsewhere, the command that leads there."""

    def __init__(self, directory, silence_s=None, prefixes=None):
        super().__init__()
        self.directory, self.tables, self.processes = directory, {}, {}
        self._silence_s, self._prefixes = silence_s, prefixes or {}

    def spawn(self, name, *arguments, **streams):
        command = [*self._prefixes.get(name, ()), *DSRNODE, *map(str, arguments)]
        streams = streams or {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        process = subprocess.Popen(command, cwd=self.directory, text=True, **streams)
        self.enter_context(process)
        self.callback(process.kill)
        return process

    def run(self, name, *arguments):
        process = self.spawn(name, *arguments)
        output, errors = process.communicate(timeout=PATIENCE_S)
        assert process.returncode == 0, output + errors
        return output

    def add(self, name, address=None, *, keeps_policy=False):
        self.tables[name] = write_table(self.directory / f"{name}.csv", len(self.tables))
        flags = ["--table", f"{name}.csv", "--target", "outcome"]
        self.run(
            name, "site", name, "--name", name, *flags, *["--address", address] * bool(address)
        )
        config = self.directory / name / "node.toml"
        if not keeps_policy:  # which is the config's last table
            config.write_text(config.read_text().partition("[policy]")[0])
        if self._silence_s:
            setting = f"[node]\nheartbeat_timeout = {self._silence_s}"
            config.write_text(config.read_text().replace("[node]", setting))

    def join(self, *names):
        """Gives the fingerprint."""
        printed = self.run(None, "network", "study", *names, "--out", "network.toml")
        return printed.split("fingerprint is ")[1].split(".")[0]

    def hand_out(self, *names):
        for name in names:
            shutil.copy(self.directory / "network.toml", self.directory / name)

    def start(self, *names):
        for name in names:
            with (self.directory / f"{name}.log").open("a") as log:
                arguments = "start", "--config", f"{name}/node.toml"
                self.processes[name] = self.spawn(name, *arguments, stdout=log, stderr=log)

    def log(self, name):
        return (self.directory / f"{name}.log").read_text()

    def status(self, name):
        """None while the node does not answer."""
        output, _ = self.spawn(name, "status", "--config", name, "--json").communicate()
        return json.loads(output) if output else None

    def await_status(self, name, condition):
        return eventually(lambda: (status := self.status(name)) and condition(status) and status)

    def await_idle(self, name, size):
        return self.await_status(name, lambda s: (s["state"], s["size"]) == ("idle", size))

    def submit(self, name, *flags):
        return self.spawn(name, "submit", "--config", name, "--json", "--out", "x.npy", *flags)

    def assert_solves(self, submitting, names):
        """The job ends with the lasso of these sites' pooled tables."""
        output, errors = submitting.communicate(timeout=PATIENCE_S)
        assert submitting.returncode == 0, output + errors
        result, pooled = json.loads(output), np.vstack([self.tables[name] for name in names])
        expected = Lasso(ALPHA, tol=1e-14).fit(pooled[:, :-1], pooled[:, -1])
        assert (result["status"], result["rows"]) == ("optimal", len(pooled))
        np.testing.assert_allclose(np.load(self.directory / "x.npy"), expected.coef_, atol=1e-6)
        return result
