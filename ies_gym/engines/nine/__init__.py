"""The engine of `IESDispatch-v0` and `-v1`: a compiled step and safe polytopes for the nine-device plant."""
