"""What a planning policy expects of the steps to come: corrected forecasts, outages and scenarios."""
