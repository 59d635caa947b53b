"""Bounds on the effects of a policy when firms can move plants."""
