"""The engine of `IESHub-v0`, which runs any hub on one compiled step."""
