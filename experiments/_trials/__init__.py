"""Simulated adaptive trials."""
