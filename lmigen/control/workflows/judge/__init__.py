"""Certifying or refuting a controller that the user supplies."""
