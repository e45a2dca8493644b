"""How `solve` works: the model compiled to matrices, and the searches that HiGHS runs on them."""
