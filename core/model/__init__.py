"""The substitution model: from rates to probabilities and to the stationary state."""
