"""How tasks and their results travel, for the back ends to share."""
