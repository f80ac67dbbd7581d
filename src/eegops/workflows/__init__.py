"""A module for each command: one function does its work, and returns a typed result."""
