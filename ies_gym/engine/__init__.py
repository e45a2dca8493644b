"""The engine of `IESHub-v0`, which runs any number of episodes under the single and the vector environment.

`protocol.py` is what an environment asks of an engine, and the nine-device plant has another that meets it.
"""
