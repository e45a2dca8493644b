"""The value agent of `IESDispatch-v1`."""
