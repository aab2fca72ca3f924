"""Diagnostics of one fit: profile, retrospective, jitter, reweighting, ensemble and projection."""
