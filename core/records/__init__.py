"""What the readers of the formats share: records, their names, and the roles of their rows."""
