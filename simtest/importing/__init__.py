"""`import-bam`: writes an assessment as a scenario, and checks that scenario against the assessment."""
