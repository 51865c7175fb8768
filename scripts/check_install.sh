#!/usr/bin/env bash
# Install the last commit from a wheel and from a git URL, each into a new environment, and run it
# in an empty folder whose path has spaces. PYTHON chooses the interpreter.
set -euo pipefail

repository=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

for source in wheel git; do
    environment="$work/$source environment"
    "${PYTHON:-python3}" -m venv "$environment"
    pip=("$environment/bin/python" -m pip --quiet)
    package="git+file://$repository"
    if [[ $source == wheel ]]; then
        "${pip[@]}" wheel --no-deps --wheel-dir "$work" "$package"
        package=$(echo "$work"/*.whl)
    fi
    "${pip[@]}" install --constraint "$repository/constraints.txt" "$package"
    mkdir "$work/$source project"
    cd "$work/$source project"
    "$environment/bin/cellpop" init >/dev/null
    for studies in "" fig2; do
        "$environment/bin/cellpop" run $studies &>run.log || { tail -n 40 run.log; exit 1; }
    done
    ls results/study/figures/speeds.png results/fig2/movie.mp4 results/index.html >/dev/null
    echo "$source: cellpop init && cellpop run gave results, and so did the paper's fig2"
done
