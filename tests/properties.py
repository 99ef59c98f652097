"""Hypothesis settings for all property tests, so that every run tries the same examples.

Put `@seeded` above `@given`, or `@settings(seeded, max_examples=N)` for another count.
"""

from hypothesis import HealthCheck, settings

seeded = settings(
    derandomize=True,
    deadline=None,
    database=None,
    # A busy machine is no fault, and trial and pytest each make their own test instances.
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.differing_executors],
)
