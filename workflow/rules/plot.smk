rule figures:
    """Draw every figure that suits the study, as PNG and PDF, and the study's own page."""
    input:
        "results/{study}/summary.nc",
        "results/{study}/profiles.nc",
    output:
        report(
            directory("results/{study}/figures"),
            patterns=["{figure}.png"],
            category="{study}",
            labels={"figure": "{figure}"},
        ),
        "results/{study}/index.html",
    log:
        "logs/{study}/figures.log",
    priority: workflow_helper.priority(6)
    conda:
        "../envs/shell.yaml"
    threads: workflow_helper.drawing_threads
    resources:
        **workflow_helper.limits("figures"),
    params:
        cellpop=workflow_helper.command,
    shell:
        "{params.cellpop:q} {log:q} figures {wildcards.study:q} {threads}"


rule movie:
    """Make the study's movie, with one frame for each saved time."""
    input:
        "results/{study}/summary.nc",
        "results/{study}/profiles.nc",
    output:
        "results/{study}/movie.mp4",
    log:
        "logs/{study}/movie.log",
    priority: workflow_helper.priority(5)
    conda:
        "../envs/shell.yaml"
    resources:
        **workflow_helper.limits("movie"),
    params:
        cellpop=workflow_helper.command,
    shell:
        "{params.cellpop:q} {log:q} movie {wildcards.study:q}"


rule index:
    """Write the report, one offline page for all the studies."""
    input:
        workflow_helper.targets,
        "results/.work/index.request",
    output:
        # It is not deleted first, as another workflow in this folder may be looking for it.
        update("results/index.html"),
    log:
        "logs/index.log",
    localrule: True
    conda:
        "../envs/shell.yaml"
    resources:
        **workflow_helper.limits(),
    params:
        cellpop=workflow_helper.command,
        studies=list(workflow_helper.studies),
    shell:
        "{params.cellpop:q} {log:q} report {params.studies:q}"
