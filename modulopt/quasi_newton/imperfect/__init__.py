"""Simulators, starts and priors that are imperfect. docs/termination.md has each rule.

inexact.py     f and g disagree in proportion with the step: g is wrong
slopes.py      they disagree however short the step: f is noisy, and the slopes lead
audit.py       the gradients contradict a rescaling that the values asked for
probes.py      before x is accepted, what the run has not explored is probed
inherited.py   the pairs of a warm start must earn their place
tested.py      every product with a prior B is a test of B
"""
