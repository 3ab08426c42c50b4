"""Glitch subtraction: its cost, and what it does to signals.

Memory is measured first, while this process has imported no host.
"""

SECTIONS = {
    "memory": "cost.memory",
    "speed": "cost.speed",
    "gates": "gates.table",
    "posterior": "posterior.table",
    "injections": "mergers.injections",
    "false-alarms": "mergers.false_alarms",
}
