"""Trains the `lidar` template's policy, by gradient descent through its dynamics among pillars.

    python tools/train_lidar_policy.py reach_monitor/data/lidar.onnx

Needs torch and onnx. `observe` has to agree with the `policy` of reach_monitor/data/lidar.yaml.
Units are metres, radians and seconds. Points in the plane are x + iy.
"""

from __future__ import annotations

import argparse
import itertools
import math
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor, nn

STEP = 0.1
STEPS = 80
LIMITS = torch.tensor([0.6, 1.2])
LAG = 0.2
"""The base's time constant, plus the latency."""
FOOTPRINT = 0.2
ANGLES = torch.linspace(-math.pi / 2, math.pi / 2, 15)
"""Of the beams, from the heading."""
LONGEST = 1.5
SIZES = (len(ANGLES) + 4, 24, 24, 2)
PILLARS = 3
WALL_RADIUS = 30.0
"""A wall is played by a disc of this radius."""
WANTED_CLEARANCE = 0.3


class Rooms(NamedTuple):
    """In each, the robot starts at the origin. The discs have the shape [room, disc]."""

    goal: Tensor
    centers: Tensor
    radii: Tensor


def uniform(low: float, high: float, *shape: int) -> Tensor:
    return low + (high - low) * torch.rand(shape)


def draw_rooms(count: int) -> Rooms:
    """Pillars on or beside the way to the goal, and a wall at one side of it."""
    goal = uniform(0.2, 3.2, count) + 0j
    along = uniform(0.0, 1.0, count, PILLARS) * (goal.real[:, None] + 0.8)
    pillars = torch.complex(along, uniform(-1.2, 1.2, count, PILLARS))
    side = uniform(-1, 1, count).sign()
    wall = 1j * side * (WALL_RADIUS + uniform(0.4, 4.0, count))
    centers = torch.column_stack([pillars, wall])
    radii = torch.column_stack(
        [uniform(0.1, 0.5, count, PILLARS), torch.full((count,), WALL_RADIUS)]
    )
    # A disc that would touch the robot at the start or at the goal is moved out of sight.
    gaps = torch.minimum(centers.abs(), (centers - goal[:, None]).abs()) - radii
    return Rooms(goal, torch.where(gaps > FOOTPRINT + 0.15, centers, 100.0), radii)


@torch.no_grad()
def scan(rooms: Rooms, origin: Tensor, yaw: Tensor) -> Tensor:
    """The range of each beam, [room, beam]."""
    directions = torch.exp(1j * (yaw[:, None, None] + ANGLES))
    # Each disc's centre, along and across each beam: [room, disc, beam].
    seen = (rooms.centers - origin[:, None])[..., None] * directions.conj()
    half_chord_squared = rooms.radii[..., None] ** 2 - seen.imag**2
    is_hit = (half_chord_squared > 0) & (seen.real > 0)
    ranges = torch.where(is_hit, seen.real - half_chord_squared.abs().sqrt(), LONGEST)
    return ranges.amin(dim=1).clamp(0, LONGEST)


def observe(ranges: Tensor, to_goal: Tensor, yaw: Tensor, previous: Tensor) -> Tensor:
    """The network's inputs, [room, input]. `previous` is its last output."""
    distance = to_goal.abs().clamp(max=1)
    bearing = (to_goal * torch.exp(-1j * yaw)).angle()
    return torch.column_stack([1 - ranges / LONGEST, distance, bearing * distance, previous])


def rollout_cost(policy: nn.Module, count: int) -> Tensor:
    """The mean cost of runs in random rooms."""
    rooms = draw_rooms(count)
    position = torch.zeros(count) + 0j
    yaw = math.pi * uniform(-1, 1, count) * uniform(0, 1, count)
    mount = uniform(-0.05, 0.12, count)
    velocity = torch.zeros(count, 2)
    ranges = scan(rooms, position, yaw)
    positions = []
    actions = [torch.zeros(count, 2)]
    for _ in range(STEPS):
        # Noise teaches the network to be smooth, and that keeps its tubes narrow.
        noisy = ranges + 0.05 * torch.randn_like(ranges)
        actions.append(policy(observe(noisy, rooms.goal - position, yaw, actions[-1])))
        # The next run reads this scan, which is then a period old.
        ranges = scan(rooms, position + mount * torch.exp(1j * yaw), yaw)
        velocity = velocity + (1 - math.exp(-STEP / LAG)) * (LIMITS * actions[-1] - velocity)
        yaw = yaw + STEP * velocity[:, 1]
        position = position + STEP * velocity[:, 0] * torch.exp(1j * yaw)
        positions.append(position)
        # Gradients fade with time. Otherwise the few runs that graze a pillar would drown the rest.
        yaw = torch.lerp(yaw.detach(), yaw, 0.95)
    return cost_of(rooms, torch.stack(positions), torch.stack(actions))


def cost_of(rooms: Rooms, positions: Tensor, actions: Tensor) -> Tensor:
    """From the positions, [step, room], and the outputs, [step, room, output]."""
    # Steep near the goal, so that the robot does not settle for a place beside it.
    distance = ((positions - rooms.goal).abs() ** 2 + 0.005).sqrt()
    way_left = distance + torch.tanh(2 * distance)
    clearances = (positions[..., None] - rooms.centers).abs() - rooms.radii - FOOTPRINT
    lack = torch.relu(WANTED_CLEARANCE - clearances)
    # Crowding costs more at speed. Otherwise it would pay to dash through a narrow gap.
    speed = positions.diff(dim=0, prepend=positions[:1]).abs() / STEP
    crowding = (lack**2 + 40 * lack.clamp(max=0.4) ** 4).sum(dim=2) * (0.15 + speed)
    reversing = torch.relu(-actions[..., 0])
    effort = (actions**2).sum(dim=2)
    jerk = (actions.diff(dim=0) ** 2).sum(dim=2)
    return (way_left + 100 * crowding).mean() + (reversing + 0.15 * effort).mean() + jerk.mean()


def train(iterations: int, seed: int) -> nn.Module:
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    layers = [(nn.Linear(*pair), nn.Tanh()) for pair in itertools.pairwise(SIZES)]
    policy = nn.Sequential(*itertools.chain(*layers))
    optimizer = torch.optim.Adam(policy.parameters(), lr=1e-2, weight_decay=2e-4)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, iterations)
    for iteration in range(iterations):
        cost = rollout_cost(policy, count=160)
        optimizer.zero_grad()
        torch.autograd.backward(cost)
        nn.utils.clip_grad_norm_(policy.parameters(), 1.0)
        optimizer.step()
        schedule.step()
        if iteration % 50 == 0:
            print(f"iteration {iteration}: cost {cost.item():.3f}", flush=True)
    return policy


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--iterations", type=int, default=800)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    torch.onnx.export(
        train(options.iterations, options.seed).eval(),
        (torch.zeros(1, SIZES[0]),),
        options.output,
        input_names=["observation"],
        output_names=["action"],
        opset_version=13,
        dynamo=False,
    )


if __name__ == "__main__":
    main()
