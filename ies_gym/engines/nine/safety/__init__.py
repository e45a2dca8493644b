"""Preparing the safe sets that the kernel steps within."""
