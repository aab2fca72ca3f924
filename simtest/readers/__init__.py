"""Users' files: tables as scientists keep them, and the output of BAM assessments."""
