"""The reproduction of the paper: its published tables, the calibration to them, and its ex-post rule."""
