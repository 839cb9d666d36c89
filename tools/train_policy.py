"""Trains a goal-seeking policy for a template, by gradient descent through its dynamics.

    python tools/train_policy.py diff_drive reach_monitor/data/goal_seeker.onnx

Needs torch and onnx. The training world is empty: the policy never meets an obstacle.
"""

from __future__ import annotations

import argparse
import itertools
import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor, nn

STEP = 0.1
STEPS = 60
Twist = tuple[Tensor, Tensor | float, Tensor]


class Robot(NamedTuple):
    limits: Tensor
    """Of the commands. The first few are velocities that the robot follows with a lag."""
    velocities: int
    lag: float
    width: int
    twist: Callable[[Tensor, Tensor], Twist]
    """From the velocities and the commands to forward speed, sideways speed and rate of turn."""


def bicycle(velocity: Tensor, command: Tensor) -> Twist:
    slip = torch.atan(0.5 * torch.tan(command[:, 1]))
    speed = velocity[:, 0]
    return speed * slip.cos(), speed * slip.sin(), speed * slip.sin() / 0.16


ROBOTS = {
    "diff_drive": Robot(
        torch.tensor([0.6, 1.2]), 2, 0.15, 64, lambda v, _: (v[:, 0], 0.0, v[:, 1])
    ),
    "ackermann": Robot(torch.tensor([1.0, 0.4]), 1, 0.2, 32, bicycle),
    "holonomic": Robot(torch.tensor([0.5, 0.5, 1.0]), 3, 0.15, 32, lambda v, _: tuple(v.T)),
}


def rollout_cost(robot: Robot, policy: nn.Module, batch: int) -> Tensor:
    """The mean cost of random runs. A run's state is the goal in its frame, and its velocities."""
    distance = 6 * torch.rand(batch) ** 1.5
    bearing = math.pi * (2 * torch.rand(batch) - 1)
    ahead = distance * bearing.cos()
    left = distance * bearing.sin()
    velocity = robot.limits[: robot.velocities] * (2 * torch.rand(batch, robot.velocities) - 1)
    cost = torch.zeros(batch)
    for _ in range(STEPS):
        action = policy(torch.column_stack([ahead, left, velocity]))
        command = robot.limits * action
        share = 1 - math.exp(-STEP / robot.lag)
        velocity = velocity + share * (command[:, : robot.velocities] - velocity)
        forward, sideways, turn = (STEP * part for part in robot.twist(velocity, command))
        ahead = ahead - forward
        left = left - sideways
        ahead, left = turn.cos() * ahead + turn.sin() * left, turn.cos() * left - turn.sin() * ahead
        cost = cost + (ahead**2 + left**2 + 0.25).sqrt() + 0.6 * torch.relu(-action[:, 0])
        cost = cost + 0.15 * action[:, 0] ** 2 + 0.2 * (action[:, 1:] ** 2).sum(dim=1)
    return cost.mean() / STEPS


def train(robot: Robot, iterations: int, seed: int) -> nn.Module:
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    sizes = (2 + robot.velocities, robot.width, robot.width, len(robot.limits))
    layers = [(nn.Linear(*pair), nn.Tanh()) for pair in itertools.pairwise(sizes)]
    policy = nn.Sequential(*itertools.chain(*layers))
    optimizer = torch.optim.Adam(policy.parameters(), lr=3e-3, weight_decay=1e-4)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, iterations)
    for iteration in range(iterations):
        cost = rollout_cost(robot, policy, batch=256)
        optimizer.zero_grad()
        torch.autograd.backward(cost)
        nn.utils.clip_grad_norm_(policy.parameters(), 1.0)
        optimizer.step()
        schedule.step()
        if iteration % 100 == 0:
            print(f"iteration {iteration}: cost {cost.item():.3f}")
    return policy


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("robot", choices=ROBOTS)
    parser.add_argument("output", type=Path)
    parser.add_argument("--iterations", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    torch.onnx.export(
        train(ROBOTS[options.robot], options.iterations, options.seed).eval(),
        (torch.zeros(1, 2 + ROBOTS[options.robot].velocities),),
        options.output,
        input_names=["observation"],
        output_names=["action"],
        opset_version=13,
        dynamo=False,
    )


if __name__ == "__main__":
    main()
