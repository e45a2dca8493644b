"""The step and the safety layer's steering, compiled by Numba. An edit here costs one recompilation."""
