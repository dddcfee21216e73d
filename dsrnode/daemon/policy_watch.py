"""Follows the `[policy]` of a running node's config, so that a change holds from the next job."""

from __future__ import annotations

import logging

from dsrnode.config.node_file import Config, read_policy_of
from dsrnode.config.policy import Policy
from dsrnode.daemon.stamps import rest_of_tick_s, stamp_of
from dsrnode.errors import InputError


class PolicyWatch:
    def __init__(self, config: Config, log: logging.LoggerAdapter[logging.Logger]) -> None:
        self._path, self._policy, self._log = config.path, config.policy, log
        self._fault = ""
        self._stamp = stamp_of(config.path)
        self._is_doubted = self._stamp is not None  # it may have changed since it was read

    def latest(self) -> Policy | None:
        """Raises `InputError` while a config that had a policy cannot be read."""
        stamp = stamp_of(self._path)
        if stamp != self._stamp or self._is_doubted:
            self._stamp, self._is_doubted = stamp, bool(stamp and rest_of_tick_s(stamp))
            self._read()
        if self._fault and self._policy:
            raise InputError(self._fault)
        return self._policy

    def _read(self) -> None:
        try:
            policy = read_policy_of(self._path)
        except InputError as error:
            if str(error) != self._fault:
                effect = "refuses all jobs" if self._policy else "goes on without a policy"
                self._log.error("this node %s until its config is mended: %s", effect, error)
            self._fault = str(error)
            return
        if policy != self._policy:
            self._log.info("the policy is now %s", policy.to_table() if policy else "absent")
        self._policy, self._fault = policy, ""
