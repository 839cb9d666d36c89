from reach_monitor import load_problem
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.settings import MonitorSettings


def monitor_of(path, **settings):
    return Monitor(load_problem(path), MonitorSettings(**settings))


def cycle(path, seen, now=10.0, scan=None, grid=None, **settings):
    monitor = monitor_of(path, **settings)
    if grid:
        monitor.observe_map(grid, now)
    if scan:
        monitor.observe_scan(scan, now)
    monitor.observe(seen, now)
    return monitor.cycle(now)


def tube_of(path, seen):
    return cycle(path, seen).ahead.reach.tube
