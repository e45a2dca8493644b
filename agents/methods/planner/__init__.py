"""Acting by a plan of some hours, with a learnt terminal value."""
