"""Takes the policy out of a problem, for an engine that is given its controls."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from reach_monitor.network.layers import Layer, Network
from reach_monitor.problem.definition import Analysis, Problem
from reach_monitor.problem.expression import number

IDLE_NETWORK = Network(1, (Layer(0, np.zeros((1, 1)), np.zeros(1)),))
"""An engine needs a network, though an open loop never runs it."""


def without_policy(problem: Problem) -> Problem:
    """Returns the problem with the default method, and a policy that fits `IDLE_NETWORK`."""
    zeros = (number(0),) * len(problem.controls)
    policy = replace(problem.policy, observation=zeros[:1], action=zeros, beams=(), memory=())
    return replace(problem, policy=policy, analysis=Analysis())
