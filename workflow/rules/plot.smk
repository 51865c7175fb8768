rule figures:
    """Every figure that suits the study, as PNG and PDF, and the study's own page."""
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
    priority: sweeps.priority(6)
    conda:
        "../envs/shell.yaml"
    threads: sweeps.drawing_threads
    resources:
        mem_mb=sweeps.memory,
        runtime=sweeps.minutes,
    params:
        cellpop=sweeps.command,
    shell:
        "{params.cellpop:q} {log:q} figures {wildcards.study:q} {threads}"


rule movie:
    """One frame for each saved time."""
    input:
        "results/{study}/summary.nc",
        "results/{study}/profiles.nc",
    output:
        "results/{study}/movie.mp4",
    log:
        "logs/{study}/movie.log",
    priority: sweeps.priority(5)
    conda:
        "../envs/shell.yaml"
    resources:
        mem_mb=sweeps.memory,
        runtime=sweeps.minutes,
    params:
        cellpop=sweeps.command,
    shell:
        "{params.cellpop:q} {log:q} movie {wildcards.study:q}"


rule index:
    """The report: one offline page for all the studies."""
    input:
        sweeps.targets,
        "results/.work/index.request",
    output:
        "results/index.html",
    log:
        "logs/index.log",
    localrule: True
    conda:
        "../envs/shell.yaml"
    resources:
        mem_mb=sweeps.memory,
        runtime=sweeps.minutes,
    params:
        cellpop=sweeps.command,
        studies=list(sweeps.studies),
    shell:
        "{params.cellpop:q} {log:q} report {params.studies:q}"
