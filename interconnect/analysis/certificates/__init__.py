"""Stability and cost, proved from data."""
