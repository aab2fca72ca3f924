"""Stock Synthesis: importing a finished run, writing data for its executable, and reading its estimates."""
