"""The ways to learn on any hub, each with its policy beside its learner."""
