"""The hub's step and safety filter, compiled by Numba. An edit here costs one recompilation.

Two terms recur. The *linked* parts are the units with a ramp or commitment and the stores, whose flows limit
the next step. A *move* is their flows and modes in one step, with the state that it leaves.
"""
