#!/usr/bin/env bash
# Writes requirements/ from pyproject.toml. Needs uv. Pins stay as they are while they are allowed,
# unless options for uv say otherwise: --upgrade, or --upgrade-package NAME.
set -euo pipefail
cd "$(dirname "$(readlink -f "$0")")/.."
# shellcheck source=scripts/pythons.sh
source scripts/pythons.sh

compile() {
    uv pip compile pyproject.toml --quiet --only-binary :all: --no-annotate \
        --custom-compile-command scripts/lock.sh "$@"
}

compile --all-extras --universal --python-version "${pythons[0]}" -o requirements/tested.txt "$@"
# A resolution for all Pythons at once does not prove that each of them has wheels.
for version in "${pythons[@]}"; do
    compile --all-extras --python-version "$version" --python-platform x86_64-manylinux_2_28 \
        --constraint requirements/tested.txt >/dev/null
done

# The lowest of what we ask for, with the newest of what those ask for, as pip would pair them.
rm -f requirements/lowest.txt
compile --extra mpich --extra test --resolution lowest-direct --python-version "${pythons[0]}" \
    --python-platform x86_64-manylinux_2_28 -o requirements/lowest.txt
