"""The robust method: unequal ages, masked positions, and errors by copy and position."""
