"""The command, studies, the Snakemake workflow and the report."""
