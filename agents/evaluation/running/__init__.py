"""Running a benchmark: choosing its episodes, playing them, and summing them up."""
