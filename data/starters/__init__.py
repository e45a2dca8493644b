"""The commented case files that `ies-gym init` writes, for users to start from."""
