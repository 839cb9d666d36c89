"""Derives a pendulum's motion with sympy, fits a small network to balance it, and verifies that.

    python examples/pendulum_from_sympy.py FOLDER

It leaves pendulum.onnx and pendulum.yaml in the folder, for `reach-monitor verify`.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import onnx
import sympy
from onnx import TensorProto, helper, numpy_helper
from sympy.physics import mechanics

import reach_monitor

angle, torque, gust = mechanics.dynamicsymbols("angle torque gust")
rate = angle.diff()
mass, length, gravity, damping = sympy.symbols("mass length gravity damping")
CONSTANTS = {mass: 0.5, length: 0.5, gravity: 9.81, damping: sympy.Rational(1, 30)}


def derive_dynamics() -> sympy.Matrix:
    """Returns the derivatives of the angle from upright, and of its rate."""
    world = mechanics.ReferenceFrame("world")
    rod = world.orientnew("rod", "Axis", (angle, world.z))
    pivot = mechanics.Point("pivot")
    pivot.set_vel(world, 0)
    tip = pivot.locatenew("tip", length * rod.y)
    tip.v2pt_theory(pivot, world, rod)
    bob = mechanics.Particle("bob", tip, mass)
    loads = [
        (tip, -mass * gravity * world.y + gust * world.x),
        (rod, (torque - damping * rate) * world.z),
    ]
    lagrangian = mechanics.Lagrangian(world, bob)
    method = mechanics.LagrangesMethod(lagrangian, [angle], forcelist=loads, frame=world)
    method.form_lagranges_equations()
    return method.rhs()


def fit_network(path: Path) -> None:
    """Saves a network that imitates gravity compensation with a PD law. Its hidden layer is random,
    and its output layer is fitted by least squares."""
    law = -mass * gravity * length * sympy.sin(angle) - 2 * angle - 0.7 * rate
    teacher = sympy.lambdify([angle, rate], law.subs(CONSTANTS))
    random = np.random.default_rng(0)
    samples = random.uniform((-1, -3), (1, 3), (2000, 2))
    hidden = random.normal(size=(2, 16)) * [[0.6], [0.1]]
    features = np.tanh(samples @ hidden)
    ridge = 0.01 * np.eye(16)  # Small weights give tight bounds.
    output = np.linalg.solve(features.T @ features + ridge, features.T @ teacher(*samples.T))
    weights = {"hidden": hidden, "output": output[:, None]}
    graph = helper.make_graph(
        nodes=[
            helper.make_node("MatMul", ["state", "hidden"], ["sums"]),
            helper.make_node("Tanh", ["sums"], ["features"]),
            helper.make_node("MatMul", ["features", "output"], ["torque"]),
        ],
        name="balance",
        inputs=[helper.make_tensor_value_info("state", TensorProto.FLOAT, [1, 2])],
        outputs=[helper.make_tensor_value_info("torque", TensorProto.FLOAT, [1, 1])],
        initializer=[numpy_helper.from_array(w.astype(np.float32), k) for k, w in weights.items()],
    )
    opsets = [helper.make_opsetid("", 13)]
    onnx.save(helper.make_model(graph, ir_version=8, opset_imports=opsets), path)


def main() -> None:
    parser = argparse.ArgumentParser(description="Verifies a pendulum that sympy derives.")
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    fit_network(folder / "pendulum.onnx")
    output = sympy.Symbol("y0")
    problem = reach_monitor.problem_from_sympy(
        states=[angle, rate],
        controls=[torque],
        constants=CONSTANTS,
        disturbances={gust: (-0.05, 0.05)},
        dynamics=derive_dynamics(),
        policy={
            "network": folder / "pendulum.onnx",
            "period": 0.02,
            "action": {torque: sympy.Min(sympy.Max(output, -2), 2)},
        },
        initial={angle: (-sympy.pi / 8, sympy.pi / 8), rate: (-0.2, 0.2)},
        horizon=2,
        safe=abs(angle) <= sympy.pi / 6,
        goal=[abs(angle) <= 0.05, abs(rate) <= 0.1],
    )
    reach_monitor.save_problem(problem, folder / "pendulum.yaml")
    print(reach_monitor.verify(problem).verdict)


if __name__ == "__main__":
    main()
