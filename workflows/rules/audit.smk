rule audit:
    """Checks the derivations and the module. Its page is no output here, since it must outlive a failure."""
    input:
        rules.compile.output,
    output:
        study.stamp("audit"),
    params:
        job=study.job("audit"),
    shell:
        "{params.job:q}"
