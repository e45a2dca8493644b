"""What a planning policy expects of the steps to come: corrected forecasts, guessed days and scenarios."""
