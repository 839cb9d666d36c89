"""Trains the demo's goal-seeking policy by gradient descent through its own dynamics.

    python tools/train_demo_policy.py reach_monitor/data/goal_seeker.onnx

Needs torch and onnx. The training world is empty: the policy never meets an obstacle.
"""

from __future__ import annotations

import argparse
import math
from pathlib import Path

import torch
from torch import Tensor, nn

LAG, STEP, STEPS = 0.15, 0.1, 60
LIMITS = torch.tensor([0.6, 1.2])


def rollout_cost(policy: nn.Module, batch: int) -> Tensor:
    """The state is the goal as the robot sees it, and the robot's two velocities."""
    distance, bearing = 6 * torch.rand(batch) ** 1.5, math.pi * (2 * torch.rand(batch) - 1)
    ahead, left = distance * bearing.cos(), distance * bearing.sin()
    velocity = LIMITS * (2 * torch.rand(batch, 2) - 1)
    cost = torch.zeros(batch)
    for _ in range(STEPS):
        action = policy(torch.column_stack([ahead, left, velocity]))
        velocity = velocity + (1 - math.exp(-STEP / LAG)) * (LIMITS * action - velocity)
        forward, turn = (STEP * velocity).unbind(1)
        ahead = ahead - forward
        ahead, left = turn.cos() * ahead + turn.sin() * left, turn.cos() * left - turn.sin() * ahead
        cost = cost + (ahead**2 + left**2 + 0.25).sqrt() + 0.6 * torch.relu(-action[:, 0])
        cost = cost + 0.15 * action[:, 0] ** 2 + 0.2 * action[:, 1] ** 2
    return cost.mean() / STEPS


def train(iterations: int, seed: int) -> nn.Module:
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    policy = nn.Sequential(
        nn.Linear(4, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, 2), nn.Tanh()
    )
    optimizer = torch.optim.Adam(policy.parameters(), lr=3e-3, weight_decay=1e-4)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, iterations)
    for iteration in range(iterations):
        cost = rollout_cost(policy, batch=256)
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
    parser.add_argument("output", type=Path)
    parser.add_argument("--iterations", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    torch.onnx.export(
        train(options.iterations, options.seed).eval(),
        (torch.zeros(1, 4),),
        options.output,
        input_names=["observation"],
        output_names=["action"],
        opset_version=13,
        dynamo=False,
    )


if __name__ == "__main__":
    main()
