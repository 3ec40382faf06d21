"""Simulators made from code that was written for one run: plain functions and Mesa models."""
