"""ASAP: importing a finished run."""
