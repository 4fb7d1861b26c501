rule compile:
    """Emits a spec's module, once for all of its experiments."""
    output:
        module=study.public("_specs/{name}/model.py"),
        stamp=study.stamp("compile"),
    params:
        job=study.job("compile"),
    localrule: True
    shell:
        "{params.job:q}"
