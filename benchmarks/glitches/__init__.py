"""Glitch subtraction: its cost, and what it does to signals.

Memory is measured first, while this process has imported no host.
"""

SECTIONS = {
    "memory": "cost.memory",
    "speed": "cost.speed",
    "gates": "gates.table",
    "survival": "survival.table",
    "halo": "halo.table",
    "faint": "faint.table",
    "signals": "signals.table",
    "thresholds": "thresholds.table",
    "injections": "mergers.injections",
    "network": "mergers.two_detectors",
    "false-alarms": "mergers.false_alarms",
}
