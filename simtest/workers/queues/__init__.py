"""Workers from Slurm, PBS or SGE. dask-jobqueue writes the job scripts; they are submitted and watched here."""
