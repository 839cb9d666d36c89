import numpy as np

from reach_monitor.safety.state.estimate import Estimate

FIELDS = {"x": 0, "y": 1, "yaw": 5, "v": 6, "omega": 11}


def estimate(stamp=10.0, frame="odom", variances=1e-6, **state):
    """For the demo robot."""
    values = np.zeros(12)
    for name, value in state.items():
        values[FIELDS[name]] = value
    return Estimate(stamp, frame, values, np.diag(np.broadcast_to(variances, 12).astype(float)))
